//! A node's status for Prometheus, over HTTP.
//!
//! One thread serves a bounded number of non-blocking connections, each for a bounded time. A slow client
//! therefore holds up neither the node nor another client, and is the first to go when room is needed.

mod exposition;

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::Context;
use crossbeam_channel::{RecvTimeoutError, Sender};
use serde::{Deserialize, Deserializer};

use crate::status::Status;

const MAX_CONNECTIONS: usize = 32;
const MAX_REQUEST_BYTES: usize = 8192;
const PATIENCE: Duration = Duration::from_secs(5);
const POLL_INTERVAL: Duration = Duration::from_millis(25);

/// Reads `9464` or `localhost:9464` as a loopback address, and `IP:PORT` as it stands.
pub(crate) fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let text = text.trim();
    let port = text.strip_prefix("localhost:").or_else(|| text.strip_prefix(':')).unwrap_or(text);
    (port.parse().map(|port: u16| (Ipv4Addr::LOCALHOST, port).into()).or_else(|_| text.parse()))
        .map_err(|_| format!("`{text}` is not an address: give a port such as 9464, or IP:PORT"))
}

/// As [`parse_address`], for a number or a string in a configuration file.
pub(crate) fn address_in_toml<'de, D: Deserializer<'de>>(from: D) -> Result<Option<SocketAddr>, D::Error> {
    let value = toml::Value::deserialize(from)?;
    let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    parse_address(&text).map(Some).map_err(serde::de::Error::custom)
}

/// Serves metrics until it is dropped.
pub(crate) struct Server {
    running: Option<(Sender<()>, JoinHandle<()>)>,
}

/// Answers `GET /metrics` on `address` with what `status` returns at that moment.
pub(crate) fn serve(
    address: SocketAddr,
    status: impl Fn() -> Status + Send + 'static,
) -> anyhow::Result<Server> {
    let listener = TcpListener::bind(address)
        .with_context(|| format!("cannot serve metrics on {address} (choose another with --metrics)"))?;
    crate::terminal::log("note", format_args!("metrics are at http://{}/metrics", listener.local_addr()?));
    Ok(serve_on(listener, status)?)
}

fn serve_on(listener: TcpListener, status: impl Fn() -> Status + Send + 'static) -> io::Result<Server> {
    listener.set_nonblocking(true)?;
    let (stop, stopped) = crossbeam_channel::bounded(0);
    let thread = std::thread::Builder::new().name("metrics".into()).spawn(move || {
        let mut connections = VecDeque::new();
        while stopped.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
            let arrivals = listener.incoming().map_while(Result::ok).take(MAX_CONNECTIONS);
            connections.extend(arrivals.filter_map(|stream| Connection::new(stream).ok()));
            connections.retain_mut(|connection| connection.is_waiting_after_turn(&status));
            connections.drain(..connections.len().saturating_sub(MAX_CONNECTIONS));
        }
    })?;
    Ok(Server { running: Some((stop, thread)) })
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

struct Connection {
    stream: TcpStream,
    opened: Instant,
    request: Vec<u8>,
    /// What is still to be sent, once the request is complete.
    response: Option<Vec<u8>>,
}

impl Connection {
    fn new(stream: TcpStream) -> io::Result<Self> {
        stream.set_nonblocking(true)?;
        Ok(Self { stream, opened: Instant::now(), request: Vec::new(), response: None })
    }

    /// Does all that can be done without waiting, and says whether to come back.
    fn is_waiting_after_turn(&mut self, status: &dyn Fn() -> Status) -> bool {
        let blocked = self.converse(status).is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock);
        blocked && self.opened.elapsed() < PATIENCE
    }

    fn converse(&mut self, status: &dyn Fn() -> Status) -> io::Result<()> {
        let has_empty_line =
            |text: &[u8]| text.windows(2).any(|w| w == b"\n\n") || text.windows(3).any(|w| w == b"\n\r\n");
        while !has_empty_line(&self.request) {
            let mut bytes = [0; 1024];
            let count = self.stream.read(&mut bytes)?;
            self.request.extend(&bytes[..count]);
            if count == 0 || self.request.len() > MAX_REQUEST_BYTES {
                return Ok(());
            }
        }
        let response = self.response.get_or_insert_with(|| respond(&self.request, status).into_bytes());
        while !response.is_empty() {
            response.drain(..self.stream.write(response)?);
        }
        Ok(())
    }
}

fn respond(request: &[u8], status: &dyn Fn() -> Status) -> String {
    let mut words = request.split(|byte| b" ?\r\n".contains(byte));
    let (method, path) = (words.next().unwrap_or_default(), words.next().unwrap_or_default());
    let (code, body) = match (method, path) {
        (b"GET" | b"HEAD", b"/metrics" | b"/") => ("200 OK", exposition::render(&status())),
        (b"GET" | b"HEAD", _) => ("404 Not Found", "The metrics are at /metrics.\n".into()),
        _ => ("405 Method Not Allowed", "Use GET.\n".into()),
    };
    format!(
        "HTTP/1.1 {code}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         X-Content-Type-Options: nosniff\r\nAllow: GET, HEAD\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if method == b"HEAD" { "" } else { &body }
    )
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn fetch(address: SocketAddr, request: &str) -> String {
        let mut stream = TcpStream::connect(address).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        io::read_to_string(stream).unwrap()
    }

    #[test]
    fn a_bare_port_stays_on_loopback() {
        for text in ["9464", ":9464", "localhost:9464", "127.0.0.1:9464"] {
            assert_eq!(parse_address(text).unwrap().to_string(), "127.0.0.1:9464");
        }
        assert!(parse_address("99999").is_err());
    }

    #[test]
    fn idle_clients_do_not_keep_a_scrape_out_and_the_port_is_freed() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let server = serve_on(listener, Status::default).unwrap();
        let _idle: Vec<_> = (0..2 * MAX_CONNECTIONS).map(|_| TcpStream::connect(address).unwrap()).collect();
        assert!(
            fetch(address, "GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n")
                .contains("\ncfosync_locked{node=\"\"} 0\n")
        );
        assert!(fetch(address, "GET /other HTTP/1.1\r\n\r\n").starts_with("HTTP/1.1 404"));
        assert!(serve(address, Status::default).is_err());
        drop(server);
        assert!(serve(address, Status::default).is_ok());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_request_gets_a_body_of_the_stated_length(start in "(GET /|GET /metrics\\?|POST )?", rest: Vec<u8>) {
            let response = respond(&[start.as_bytes(), &rest].concat(), &Status::default);
            let (head, body) = response.split_once("\r\n\r\n").unwrap();
            let stated = format!("Content-Length: {}\r\n", body.len());
            prop_assert!(head.contains(&stated));
        }
    }
}
