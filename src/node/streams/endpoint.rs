//! Where the user's samples come from or go to, as typed.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::ensure;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Endpoint {
    /// Standard input or output.
    Standard,
    /// A file, FIFO or device.
    Path(PathBuf),
    /// `tcp://...` or `ipc://...`.
    Zeromq(String),
    /// The program that embeds the node.
    Program,
}

impl FromStr for Endpoint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().split_once("://") {
            Some((scheme, rest)) => match scheme.to_ascii_lowercase().as_str() {
                scheme @ ("tcp" | "ipc") if !rest.is_empty() => {
                    Ok(Self::Zeromq(format!("{scheme}://{rest}")))
                }
                _ => Err(format!("`{text}` is no ZeroMQ endpoint: write tcp://HOST:PORT or ipc://PATH")),
            },
            None if matches!(text, "-" | "/dev/stdin" | "/dev/stdout") => Ok(Self::Standard),
            None if text.trim().is_empty() => Err("name a file, a FIFO, - or a ZeroMQ endpoint".into()),
            None if text.replace("localhost", "127.0.0.1").parse::<SocketAddr>().is_ok() => {
                Err(format!("for ZeroMQ write tcp://{text}, and for a file ./{text}"))
            }
            None => Ok(Self::Path(text.into())),
        }
    }
}

impl Endpoint {
    /// Takes a relative path from `folder`.
    pub fn anchor(&mut self, folder: &Path) {
        match self {
            Self::Path(path) => *path = folder.join(&*path),
            Self::Zeromq(address) => {
                if let Some(path) = address.strip_prefix("ipc://") {
                    *address = format!("ipc://{}", folder.join(path).display());
                }
            }
            Self::Standard | Self::Program => {}
        }
    }
}

/// The type of our own ZeroMQ socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SocketKind {
    Pull,
    Sub,
    Push,
    Pub,
}

/// What the user says of our ZeroMQ socket, such as `sub,bind`. The rest is found out or has a default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct SocketChoice {
    pub(super) kind: Option<SocketKind>,
    pub(super) binds: Option<bool>,
}

impl FromStr for SocketChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut choice = Self::default();
        for word in text.split(',') {
            let repeated = match word.trim().to_ascii_lowercase().as_str() {
                "pull" => choice.kind.replace(SocketKind::Pull).is_some(),
                "sub" => choice.kind.replace(SocketKind::Sub).is_some(),
                "push" => choice.kind.replace(SocketKind::Push).is_some(),
                "pub" => choice.kind.replace(SocketKind::Pub).is_some(),
                "bind" => choice.binds.replace(true).is_some(),
                "connect" => choice.binds.replace(false).is_some(),
                _ => return Err(format!("`{word}` is not one of pull, sub, push, pub, bind, connect")),
            };
            if repeated {
                return Err(format!("`{text}` names two types or two sides: write it like sub,bind"));
            }
        }
        Ok(choice)
    }
}

impl SocketChoice {
    /// Refuses a type that carries samples the other way.
    pub(super) fn check(self, sends: bool) -> anyhow::Result<()> {
        ensure!(
            self.kind.is_none_or(|kind| matches!(kind, SocketKind::Push | SocketKind::Pub) == sends),
            "name the node's own socket, which is {}",
            if sends { "push or pub" } else { "pull or sub" }
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_endpoint_is_told_from_a_file_and_never_guessed() {
        let parse = |text: &str| text.parse::<Endpoint>();
        assert_eq!(parse("TCP://127.0.0.1:5555"), Ok(Endpoint::Zeromq("tcp://127.0.0.1:5555".into())));
        assert_eq!(parse("a:b.cf32"), Ok(Endpoint::Path("a:b.cf32".into())));
        assert_eq!(parse("-"), Ok(Endpoint::Standard));
        for wrong in ["", "udp://127.0.0.1:1", "tcp://", "127.0.0.1:5555", "localhost:5555"] {
            assert!(parse(wrong).is_err(), "{wrong}");
        }
    }

    #[test]
    fn a_socket_has_one_type_and_one_side() {
        assert_eq!("Bind, SUB".parse(), Ok(SocketChoice { kind: Some(SocketKind::Sub), binds: Some(true) }));
        for wrong in ["", "req", "pull,sub", "bind,connect"] {
            assert!(wrong.parse::<SocketChoice>().is_err(), "{wrong}");
        }
    }
}
