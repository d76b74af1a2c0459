//! One set of tests, run on every link.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::{Duration, Instant};

use cfosync_calibration::burst::{
    self, BurstReceiver, BurstWriter, Header, Payload, ReceiverSettings, TrainingLength,
};
use cfosync_hw::air::{Air, Channel, Oscillator, RadioModel};

use super::memory::MemoryLink;
use super::*;
use crate::protocol::MAX_MESSAGE_BYTES;

const NAMES: [&str; 3] = ["a", "b", "c"];
const PATIENCE: Duration = Duration::from_secs(20);
const MOMENT: Duration = Duration::from_millis(30);

/// Three nodes in range of each other, and whatever must turn for a message to travel from one of them.
struct Network {
    ends: Vec<Arc<dyn ControlLink>>,
    carry: Box<dyn FnMut(usize)>,
}

impl Network {
    /// Tells each end about the others, and waits until everyone hears everyone.
    fn new(ends: Vec<Arc<dyn ControlLink>>, carry: Box<dyn FnMut(usize)>) -> Self {
        let mut network = Self { ends, carry };
        let started = Instant::now();
        let mut unheard: Vec<_> =
            (0..3).flat_map(|a| (0..3).map(move |b| (a, b))).filter(|(a, b)| a != b).collect();
        while !unheard.is_empty() {
            assert!(started.elapsed() < PATIENCE, "never connected: {unheard:?}");
            for (from, own) in NAMES.iter().enumerate() {
                let others = NAMES.iter().filter(|name| *name != own);
                let peers: Vec<_> =
                    others.map(|name| Peer { sender: burst::sender_id(name), hears_us: true }).collect();
                network.ends[from].update(&peers, &Status::default());
                network.send(from, &[from as u8]);
            }
            for to in 0..3 {
                network
                    .drain(to)
                    .iter()
                    .for_each(|bytes| unheard.retain(|&pair| pair != (bytes[0].into(), to)));
            }
        }
        network
    }

    fn send(&mut self, from: usize, message: &[u8]) {
        self.ends[from].send(message);
        (self.carry)(from);
    }

    fn drain(&self, to: usize) -> Vec<Vec<u8>> {
        let deliveries = std::iter::from_fn(|| self.ends[to].receive(MOMENT));
        deliveries
            .inspect(|delivery| self.ends[to].vouch_for(delivery))
            .map(|delivery| delivery.bytes)
            .collect()
    }

    /// The next delivery that is no straggling greeting.
    fn next(&self, to: usize) -> Delivery {
        std::iter::from_fn(|| self.ends[to].receive(PATIENCE))
            .find(|d| d.bytes.len() > 1)
            .expect("a message arrives")
    }
}

fn in_memory() -> Network {
    let ends = MemoryLink::mesh(3).into_iter().map(|end| Arc::new(end) as _);
    Network::new(ends.collect(), Box::new(|_| {}))
}

fn loopback() -> SocketAddr {
    ([127, 0, 0, 1], 0).into()
}

/// Each end lists only those before it, and learns the others' addresses from their messages.
fn on_udp() -> Network {
    let mut ends: Vec<UdpLink> = Vec::new();
    for _ in NAMES {
        ends.push(UdpLink::open(loopback(), ends.iter().map(UdpLink::address).collect()).unwrap());
    }
    Network::new(ends.into_iter().map(|end| Arc::new(end) as _).collect(), Box::new(|_| {}))
}

fn over_the_air() -> Network {
    let ends = NAMES.map(|_| Arc::new(AirLink::new()));
    let mut air = Air::new(1);
    let radios =
        [1.0, 19.0, -58.0].map(|ppm| air.add_radio(RadioModel::new(915e6, 2e6, vec![Oscillator::new(ppm)])));
    for (&tx, &rx) in
        radios.iter().flat_map(|tx| radios.iter().map(move |rx| (tx, rx))).filter(|(tx, rx)| tx != rx)
    {
        air.link(tx, rx, &Channel { tx_power: 0.25, ..Channel::default() });
    }
    let (links, mut writer, mut now) = (ends.clone(), BurstWriter::new(), 0.0);
    let carry = move |from: usize| {
        let payload = links[from].take_payload();
        let header = Header {
            payload_bytes: payload.len(),
            ..Header::new(from as u32, 1, TrainingLength::nearest(4096.0))
        };
        now += 1.0;
        air.transmit(radios[from], now, &[&writer.write(&header, &payload).unwrap()[0]]);
        for (&radio, link) in radios.iter().zip(&links) {
            let settings = ReceiverSettings {
                rate_hz: 2e6,
                carrier_hz: Some(915e6),
                max_cfo_hz: None,
                channels: 1,
                shared_oscillator: true,
            };
            let (mut receiver, mut block) = (BurstReceiver::new(settings).unwrap(), [Vec::new()]);
            air.listen_from(radio, now - 0.002);
            air.render(radio, header.burst_samples() + 12_000, &mut block);
            receiver.push(&block);
            if let Some(Payload::Bytes(bytes)) = receiver.poll().map(|heard| heard.payload) {
                link.deliver(bytes, Instant::now());
            }
        }
    };
    Network::new(ends.into_iter().map(|end| end as _).collect(), Box::new(carry))
}

/// Each end lists only those before it.
#[cfg(feature = "zenoh")]
fn on_zenoh_between_peers() -> Network {
    let addresses = NAMES.map(|_| zenoh::tests::free_address());
    on_zenoh(|end| zenoh::Addresses::new(&addresses[end..=end], &addresses[..end], &[]), None)
}

#[cfg(feature = "zenoh")]
fn on_zenoh_through_a_router() -> Network {
    let address = [zenoh::tests::free_address()];
    on_zenoh(
        |_| zenoh::Addresses::new(&[], &[], &address),
        Some(zenoh::Router::start(&address, &[]).unwrap()),
    )
}

#[cfg(feature = "zenoh")]
fn on_zenoh(
    addresses: impl Fn(usize) -> anyhow::Result<zenoh::Addresses>,
    router: Option<zenoh::Router>,
) -> Network {
    let key = crate::protocol::Key::public();
    let open = |end: usize| zenoh::ZenohLink::open(addresses(end).unwrap(), NAMES[end], &key).unwrap();
    // The closure keeps the router running for as long as the network.
    Network::new(
        (0..NAMES.len()).map(|end| Arc::new(open(end)) as _).collect(),
        Box::new(move |_| _ = router.is_some()),
    )
}

macro_rules! on_every_link {
    ($($(#[$condition:meta])* $link:ident),*) => {$(
        $(#[$condition])*
        mod $link {
            use super::*;

            #[test]
            fn the_longest_message_reaches_both_neighbours_whole_and_not_its_sender() {
                let mut network = $link();
                let message: Vec<u8> = (0..MAX_MESSAGE_BYTES).map(|n| (n * 7) as u8).collect();
                network.send(1, &message);
                assert!(network.next(0).bytes == message && network.next(2).bytes == message);
                assert!(!network.drain(1).contains(&message));
            }

            #[test]
            fn a_conversation_arrives_in_full_with_its_times() {
                let mut network = $link();
                for turn in 0..12u8 {
                    let (from, before) = (usize::from(turn % 2), Instant::now());
                    network.send(from, &[turn; 40]);
                    let delivery = network.next(1 - from);
                    assert!(delivery.bytes == [turn; 40] && (before..=Instant::now()).contains(&delivery.arrival));
                }
            }

            #[test]
            fn a_neighbour_that_never_reads_stalls_nobody_and_hoards_nothing() {
                let mut network = $link();
                (0..2000).for_each(|_| network.ends[0].send(&[9; 1000]));
                assert!(network.drain(1).len() < 1000);
                network.send(0, b"still there");
                while network.next(1).bytes != b"still there" {}
            }
        }
    )*};
}

on_every_link!(in_memory, on_udp, over_the_air);
#[cfg(feature = "zenoh")]
on_every_link!(on_zenoh_between_peers, on_zenoh_through_a_router);

#[test]
fn udp_answers_a_stranger_only_after_the_key_has_vouched_for_it() {
    let (link, stranger) =
        (UdpLink::open(loopback(), Vec::new()).unwrap(), UdpSocket::bind(loopback()).unwrap());
    stranger.set_read_timeout(Some(PATIENCE)).unwrap();
    stranger.send_to(b"hello", link.address()).unwrap();
    let delivery = link.receive(PATIENCE).unwrap();
    link.send(b"before");
    link.vouch_for(&delivery);
    link.send(b"after");
    let mut buffer = [0; 16];
    let length = stranger.recv(&mut buffer).unwrap();
    assert_eq!(&buffer[..length], b"after");
}
