//! Accepts connections up to the limit, until a signal comes.

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use hyper_util::service::TowerToHyperService;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use crate::body::SILENCE;
use crate::error::Error;
use crate::{Server, routes};

/// For the head of the next request, and so how long a connection may be idle. Clients give up
/// theirs sooner.
const IDLE: Duration = Duration::from_secs(120);
const STOPPING: Duration = Duration::from_secs(20);
/// So many connections past the limit can be told so at a time. Others are just closed.
const REFUSALS: usize = 64;

pub(crate) async fn serve(listener: TcpListener, server: Arc<Server>) -> std::io::Result<()> {
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    // Whoever asked for port 0 learns the port here.
    let _ = writeln!(
        std::io::stdout(),
        "listening on http://{}",
        listener.local_addr()?
    );
    let (service, connections) = (
        TowerToHyperService::new(routes::all(&server)),
        GracefulShutdown::new(),
    );
    let (refusals, mut http) = (Arc::new(Semaphore::new(REFUSALS)), http1::Builder::new());
    http.timer(TokioTimer::new()).header_read_timeout(IDLE);
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        };
        match accepted {
            Err(error) => {
                server
                    .metrics
                    .complain(format_args!("cannot accept a connection: {error}"));
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
            Ok((stream, _)) if connections.count() >= server.flags.max_connections.get() => {
                let error = Error::overload("connections");
                server.metrics.failed(&error, "a new connection");
                if let Ok(turn) = Arc::clone(&refusals).try_acquire_owned() {
                    tokio::spawn(async {
                        drop((
                            timeout(Duration::from_secs(2), refuse(stream, error)).await,
                            turn,
                        ))
                    });
                }
            }
            Ok((stream, _)) => {
                let _ = tune(&stream);
                let connection =
                    connections.watch(http.serve_connection(TokioIo::new(stream), service.clone()));
                let open = server.metrics.connections.clone();
                open.inc();
                tokio::spawn(async move {
                    let _ = connection.await;
                    open.dec();
                });
            }
        }
    }
    drop(listener);
    log::info!("stopping");
    if timeout(STOPPING, connections.shutdown()).await.is_err() {
        log::warn!("some clients were too slow, and get no answer");
    }
    Ok(())
}

/// A client that has vanished, or that does not read its answer, loses its connection.
fn tune(stream: &TcpStream) -> std::io::Result<()> {
    stream.set_nodelay(true)?;
    let socket = SockRef::from(stream);
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(2 * SILENCE))?;
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(SILENCE))
}

async fn refuse(mut stream: TcpStream, error: Error) -> std::io::Result<()> {
    let (status, body) = (error.status, error.body());
    let head = "retry-after: 1\r\nconnection: close\r\ncontent-type: application/json";
    let response = format!(
        "HTTP/1.1 {status}\r\n{head}\r\ncontent-length: {}\r\n\r\n{body}",
        body.len()
    );
    // A client takes an answer for its own only once it has asked.
    stream.readable().await?;
    stream.write_all(response.as_bytes()).await?;
    stream.shutdown().await?;
    tokio::io::copy(&mut stream, &mut tokio::io::sink())
        .await
        .map(drop)
}
