//! `tillite serve`. Each test talks only to a server that it starts on the loopback address.

mod bulk;
mod guards;
mod lifecycle;
mod routes;
mod storage;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Stdio;
use std::time::Duration;

use serde_json::Value as Json;

use crate::sandbox::{Running, Sandbox};

struct Server {
    process: Running,
    client: Client,
}

#[derive(Clone, Copy)]
struct Client {
    port: u16,
}

#[derive(Debug)]
struct Reply {
    status: u16,
    /// In small letters.
    head: String,
    body: String,
}

impl Server {
    /// Its log goes to the file `log`.
    fn start(sandbox: &Sandbox, arguments: &str) -> Self {
        let mut command = sandbox.command(&format!("serve --listen 127.0.0.1:0 {arguments}"));
        command
            .stdout(Stdio::piped())
            .stderr(File::create(sandbox.path("log")).unwrap());
        let (mut process, mut line) = (Running(command.spawn().unwrap()), String::new());
        BufReader::new(process.0.stdout.take().unwrap())
            .read_line(&mut line)
            .unwrap();
        let port = line
            .trim()
            .strip_prefix("listening on http://127.0.0.1:")
            .unwrap()
            .parse()
            .unwrap();
        Self {
            process,
            client: Client { port },
        }
    }
}

impl std::ops::Deref for Server {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Reply {
    fn read(mut stream: TcpStream) -> io::Result<Self> {
        let mut text = String::new();
        stream.read_to_string(&mut text)?;
        let (head, body) = text
            .split_once("\r\n\r\n")
            .ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok(Self {
            status: head[9..12].parse().unwrap(),
            head: head.to_lowercase(),
            body: body.into(),
        })
    }

    #[track_caller]
    fn json(&self, status: u16) -> Json {
        assert_eq!(self.status, status, "{}", self.body);
        serde_json::from_str(&self.body).unwrap()
    }

    #[track_caller]
    fn refuses(&self, status: u16, words: &str) {
        assert!(
            self.json(status)["error"]["reason"]
                .as_str()
                .unwrap()
                .contains(words),
            "{}",
            self.body
        );
    }
}

impl Client {
    fn connect(self) -> io::Result<TcpStream> {
        let stream = TcpStream::connect(("127.0.0.1", self.port))?;
        stream
            .set_read_timeout(Some(Duration::from_secs(60)))
            .map(|()| stream)
    }

    /// Sends all of a request but its body. `request` is a method and a path, and then headers,
    /// each on a line.
    fn begin(self, request: &str, len: usize) -> io::Result<TcpStream> {
        let (target, headers) = request.split_once('\n').unwrap_or((request, ""));
        let host = format!("Host: 127.0.0.1:{}", self.port);
        let headers = headers
            .lines()
            .chain((!headers.contains("Host:")).then_some(&*host));
        let headers: String = headers.map(|header| format!("{header}\r\n")).collect();
        let mut stream = self.connect()?;
        let head = format!(
            "{target} HTTP/1.1\r\n{headers}Connection: close\r\nContent-Length: {len}\r\n\r\n"
        );
        stream.write_all(head.as_bytes()).map(|()| stream)
    }

    fn try_send(self, request: &str, body: impl AsRef<[u8]>) -> io::Result<Reply> {
        let mut stream = self.begin(request, body.as_ref().len())?;
        stream.write_all(body.as_ref())?;
        Reply::read(stream)
    }

    #[track_caller]
    fn send(self, request: &str, body: impl AsRef<[u8]>) -> Reply {
        self.try_send(request, body).unwrap()
    }

    #[track_caller]
    fn get(self, path: &str) -> Json {
        self.send(&format!("GET {path}"), "").json(200)
    }

    #[track_caller]
    fn add(self, index: &str, lines: impl AsRef<[u8]>) -> Json {
        self.send(&format!("POST /indexes/{index}/documents"), lines)
            .json(200)
    }

    #[track_caller]
    fn count(self, index: &str, query: &str) -> u64 {
        self.get(&format!("/indexes/{index}/search?count=true&q={query}"))["count"]
            .as_u64()
            .unwrap()
    }

    /// The value on the line that starts with `name`, or 0.
    fn metric(self, name: &str) -> f64 {
        let text = self.send("GET /metrics", "").body;
        let value = text.lines().find_map(|line| {
            line.strip_prefix("tillite_")?
                .strip_prefix(name)?
                .strip_prefix(' ')
        });
        value.map_or(0.0, |value| value.parse().unwrap())
    }
}

/// Each has `every`, `k` with its key, and rare words, which soon fill a shard.
pub fn records(keys: std::ops::Range<u64>) -> String {
    let words = |key| String::from_iter((0..30).map(|word| format!(" k{key}w{word}")));
    keys.map(|key| format!("{{\"id\":{key},\"body\":\"every k{key}{}\"}}\n", words(key)))
        .collect()
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder
        .write_all(bytes.as_ref())
        .and_then(|()| encoder.finish())
        .unwrap()
}
