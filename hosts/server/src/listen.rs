//! Accepts connections up to the limit, until a signal comes. Then it lets the requests that are
//! under way finish.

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

use crate::body::SILENCE_TIMEOUT;
use crate::error::Error;
use crate::{Server, routes};

/// How long we wait for the head of the next request, and so how long a connection may be idle.
/// Clients close their idle connections sooner than this.
const IDLE_TIMEOUT: Duration = Duration::from_secs(120);
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(20);
/// A failure to accept, such as a lack of file descriptors, would otherwise make the loop spin.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);
/// This many connections over the limit are sent an error at a time. Any more are just closed.
const MAX_CONCURRENT_REFUSALS: usize = 64;
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) async fn serve(listener: TcpListener, server: Arc<Server>) -> std::io::Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    // Whoever asked for port 0 learns the port here.
    let address = listener.local_addr()?;
    let _ = writeln!(std::io::stdout(), "listening on http://{address}");

    let service = TowerToHyperService::new(routes::all(&server));
    let connections = GracefulShutdown::new();
    let refusal_permits = Arc::new(Semaphore::new(MAX_CONCURRENT_REFUSALS));
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(IDLE_TIMEOUT);
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        };
        let stream = match accepted {
            Ok((stream, _peer)) => stream,
            Err(error) => {
                server
                    .metrics
                    .log_failure(format_args!("cannot accept a connection: {error}"));
                tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
                continue;
            }
        };
        if connections.count() >= server.flags.max_connections.get() {
            refuse(stream, &server, &refusal_permits);
            continue;
        }
        let _ = set_socket_options(&stream);
        let connection = http.serve_connection(TokioIo::new(stream), service.clone());
        let connection = connections.watch(connection);
        let open_connections = server.metrics.connections.clone();
        open_connections.inc();
        tokio::spawn(async move {
            let _ = connection.await;
            open_connections.dec();
        });
    }

    drop(listener);
    log::info!("stopping");
    let shutdown = timeout(SHUTDOWN_TIMEOUT, connections.shutdown()).await;
    if shutdown.is_err() {
        log::warn!("some clients were too slow, and get no answer");
    }
    Ok(())
}

/// Makes the kernel close the connection if the client vanishes, or does not read its response.
fn set_socket_options(stream: &TcpStream) -> std::io::Result<()> {
    stream.set_nodelay(true)?;
    let socket = SockRef::from(stream);
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(2 * SILENCE_TIMEOUT))?;
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(SILENCE_TIMEOUT))
}

/// Turns away a connection that is over the limit.
fn refuse(stream: TcpStream, server: &Server, permits: &Arc<Semaphore>) {
    let error = Error::overload("connections");
    server.metrics.record_failure(&error, "a new connection");
    let Ok(permit) = Arc::clone(permits).try_acquire_owned() else {
        return;
    };
    tokio::spawn(async move {
        let _ = timeout(REFUSAL_TIMEOUT, send_error(stream, error)).await;
        drop(permit);
    });
}

async fn send_error(mut stream: TcpStream, error: Error) -> std::io::Result<()> {
    let status = error.status;
    let body = error.body();
    let head = "retry-after: 1\r\nconnection: close\r\ncontent-type: application/json";
    let response = format!(
        "HTTP/1.1 {status}\r\n{head}\r\ncontent-length: {}\r\n\r\n{body}",
        body.len()
    );
    // A client discards a response that arrives before it has sent its request.
    stream.readable().await?;
    stream.write_all(response.as_bytes()).await?;
    stream.shutdown().await?;
    // Closing a socket with unread data resets the connection, which could lose the response.
    tokio::io::copy(&mut stream, &mut tokio::io::sink()).await?;
    Ok(())
}
