//! Samples to and from GNU Radio's ZeroMQ blocks: one message is some whole samples, and nothing else.
//!
//! A socket has one type, and its peer's is not known beforehand. So `door` waits for a peer and learns its type.
//! A socket that suits it then lives, with a runtime of its own, until its last peer has left.

mod door;
mod greeting;
mod tags;

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use bytes::{Bytes, BytesMut};
use cfosync_hw::Sample;
use cfosync_hw::recording::Format;
use tokio::time::{sleep, timeout};
use zeromq::{PubSocket, PullSocket, PushSocket, Socket, SocketEvent, SocketRecv, SocketSend, SubSocket};

use super::endpoint::{SocketChoice, SocketKind};
use super::outbox::{Outbox, interleave};
use super::{Client, Drain, NO_READER, lose_rx, lose_tx};
use crate::node::capture::Block;
use crate::node::shared::{GLANCE, Shared};
use door::Door;

/// How long a new socket waits for its first peer, which normally comes back within a tenth of a second.
const PEER_WAIT: Duration = Duration::from_secs(3);
/// How long the sender sleeps while it waits for samples or for its peer.
const BREATH: Duration = Duration::from_millis(2);

pub(super) fn source(
    address: &str,
    choice: SocketChoice,
    format: Format,
    outbox: Arc<Outbox>,
) -> Result<Client> {
    let door = Door::open(address, choice, false)?;
    Ok(Client::new("tx-from", move |shared| {
        while shared.is_running() {
            let Some(kind) = door.wait_for_peer(shared) else { continue };
            let inlet =
                Inlet { shared, door: &door, format, outbox: &outbox, can_wait: kind == SocketKind::Pull };
            run_session(shared, &door, async {
                if inlet.can_wait {
                    return inlet.receive(PullSocket::new()).await;
                }
                let mut socket = SubSocket::new();
                socket.subscribe("").await?;
                inlet.receive(socket).await
            });
        }
    }))
}

pub(super) fn sink(address: &str, choice: SocketChoice, format: Format, drain: Drain) -> Result<Client> {
    let door = Door::open(address, choice, true)?;
    Ok(Client::new("rx-to", move |shared| {
        while shared.is_running() {
            match door.wait_for_peer(shared) {
                Some(SocketKind::Pub) => {
                    run_session(shared, &door, send(shared, &door, PubSocket::new, format, &drain));
                }
                Some(_) => run_session(shared, &door, send(shared, &door, PushSocket::new, format, &drain)),
                None => {}
            }
            discard(shared, &drain);
        }
    }))
}

fn discard(shared: &Shared, drain: &Drain) {
    while drain.next(Duration::ZERO, |block| lose_rx(shared, block.samples(), NO_READER)).is_ok() {}
}

/// Dropping the runtime afterwards ends every task and connection that the socket had.
fn run_session(shared: &Shared, door: &Door, session: impl Future<Output = Result<()>>) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    if let Err(error) = runtime.map_err(Into::into).and_then(|runtime| runtime.block_on(session)) {
        door.complain(shared, &error.to_string());
        shared.pause(0.2);
    }
}

/// Attaches `socket` to the door. The result tells how many peers it has, or `None` once the session is over.
async fn attach<'a, S: Socket>(
    shared: &'a Shared,
    door: &'a Door,
    socket: &mut S,
) -> Result<impl FnMut() -> Option<usize> + use<'a, S>> {
    let mut events = socket.monitor();
    match door.listener()? {
        Some(listener) => drop(socket.bind_listener(listener).await?),
        None => match timeout(PEER_WAIT, socket.connect(&door.resolved())).await {
            Ok(connected) => connected?,
            Err(_) => anyhow::bail!("nothing answers there"),
        },
    }
    let (started, mut peers, mut left) = (Instant::now(), 0_usize, 0);
    Ok(move || {
        while let Ok(event) = events.try_recv() {
            match event {
                SocketEvent::Accepted(..) | SocketEvent::Connected(..) => peers += 1,
                SocketEvent::Disconnected(_) => left += 1,
                // A peer that hangs up early is no trouble: it is how another cfosync learns our type.
                SocketEvent::AcceptFailed(error) if error.to_string().contains("not compatible") => {
                    door.complain(shared, "a peer was refused, as its type does not suit the socket in use");
                }
                _ => {}
            }
        }
        let over = if peers == 0 { started.elapsed() > PEER_WAIT } else { left >= peers };
        (shared.is_running() && !over).then(|| peers.saturating_sub(left))
    })
}

struct Inlet<'a> {
    shared: &'a Shared,
    door: &'a Door,
    format: Format,
    outbox: &'a Outbox,
    /// A publisher cannot be made to wait. It would drop samples, and nobody would know.
    can_wait: bool,
}

impl Inlet<'_> {
    async fn receive(&self, mut socket: impl Socket + SocketRecv) -> Result<()> {
        let mut peers = attach(self.shared, self.door, &mut socket).await?;
        let (mut bytes, mut frames) = (Vec::new(), Vec::new());
        let frame_bytes = self.format.sample_bytes() * self.outbox.width;
        while peers().is_some() {
            let Ok(Ok(message)) = timeout(GLANCE, socket.recv()).await else { continue };
            // A PUB sink with a key sends that as a part of its own, first.
            let Some(body) = message.iter().last() else { continue };
            let why = match tags::without_header(body) {
                Some(samples) if samples.len().is_multiple_of(frame_bytes) => {
                    samples.clone_into(&mut bytes);
                    self.format.decode(&mut bytes, &mut frames);
                    self.queue(&frames);
                    continue;
                }
                Some(_) => "--tx-from: messages are dropped that are not whole samples; check --tx-format",
                None => "--tx-from: messages are dropped whose tags cannot be read; turn Pass Tags off",
            };
            lose_tx(self.shared, body.len().div_ceil(frame_bytes), why);
        }
        Ok(())
    }

    fn queue(&self, frames: &[Sample]) {
        if self.can_wait {
            return self.outbox.put(self.shared, frames);
        }
        let dropped = self.outbox.offer(frames, Duration::ZERO).len() / self.outbox.width;
        if dropped > 0 {
            let why =
                "--tx-from: a PUB sink does not wait for the node, so samples are lost; a PUSH sink does";
            lose_tx(self.shared, dropped, why);
        }
    }
}

async fn send<S: Socket + SocketSend>(
    shared: &Shared,
    door: &Door,
    new_socket: fn() -> S,
    format: Format,
    drain: &Drain,
) -> Result<()> {
    let mut socket = new_socket();
    let mut peers = attach(shared, door, &mut socket).await?;
    let (mut frames, mut bytes, mut message) =
        (Vec::new(), Vec::new(), Bytes::from(BytesMut::with_capacity(1)));
    while let Some(count) = peers() {
        if count == 0 {
            discard(shared, drain);
        }
        // The socket would queue without bound. It is given a message only once it has let go of the last one.
        let next = |block: &Block| {
            interleave(&block.channels, &mut frames);
            block.samples()
        };
        let Some(samples) = message.is_unique().then(|| drain.next(Duration::ZERO, next).ok()).flatten()
        else {
            sleep(BREATH).await;
            continue;
        };
        format.encode(&frames, &mut bytes);
        let mut buffer = BytesMut::from(message);
        buffer.clear();
        buffer.extend_from_slice(&bytes);
        message = buffer.freeze();
        if socket.send(message.clone().into()).await.is_err() {
            lose_rx(shared, samples, NO_READER);
        }
        tokio::task::yield_now().await;
    }
    Ok(())
}
