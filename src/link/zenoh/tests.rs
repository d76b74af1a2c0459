//! What is particular to Zenoh. The tests that every link must pass are in the parent module.

use std::net::TcpListener;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::addresses::Endpoint;
use super::*;

const PATIENCE: Duration = Duration::from_secs(60);
const MOMENT: Duration = Duration::from_millis(30);

/// A loopback address on which nothing listens.
pub(in crate::link) fn free_address() -> String {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string()
}

fn key(secret: u8) -> Key {
    Key::from_secret(&[secret; 32])
}

fn through(router: &str) -> Addresses {
    Addresses::new(&[], &[], &[router.into()]).unwrap()
}

fn router_at(address: &str) -> Router {
    Router::start(&[address.into()], &[]).unwrap()
}

fn node(name: &str, router: &str) -> ZenohLink {
    ZenohLink::open(through(router), name, &key(1)).unwrap()
}

fn tell(link: &ZenohLink, peers: &[(&str, bool)]) {
    let peers = peers.iter().map(|&(name, hears_us)| Peer { sender: sender_id(name), hears_us });
    link.update(&peers.collect::<Vec<_>>(), &Status::default());
}

fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < PATIENCE, "never happened: {what}");
        std::thread::sleep(MOMENT);
    }
}

fn drain(link: &ZenohLink) -> Vec<Vec<u8>> {
    std::iter::from_fn(|| link.receive(MOMENT)).map(|delivery| delivery.bytes).collect()
}

/// Sends `message` until `to` has it, after `prepare` each time. Returns all that reached `to` meanwhile.
fn deliver(from: &ZenohLink, to: &ZenohLink, message: &[u8], prepare: impl Fn()) -> Vec<Vec<u8>> {
    let mut arrived = Vec::new();
    eventually(&String::from_utf8_lossy(message), || {
        prepare();
        from.send(message);
        arrived.extend(drain(to));
        arrived.iter().any(|bytes| bytes == message)
    });
    arrived
}

#[test]
fn a_node_gets_only_the_messages_of_those_in_range_and_of_its_own_network() {
    let address = free_address();
    let _router = router_at(&address);
    let [a, b, far] = ["a", "b", "far"].map(|name| node(name, &address));
    let [other_a, other_b] =
        ["a", "b"].map(|name| ZenohLink::open(through(&address), name, &key(2)).unwrap());
    deliver(&far, &b, b"from far", || tell(&b, &[("far", true)]));
    deliver(&other_b, &other_a, b"foreign", || tell(&other_a, &[("b", true)]));
    let arrived = deliver(&b, &a, b"from b", || {
        tell(&a, &[("b", true)]);
        far.send(b"from far");
        other_b.send(b"foreign");
    });
    assert!(arrived.iter().all(|bytes| bytes == b"from b"), "{arrived:?}");

    // Once b is out of range and `far` has come in, nothing more of b's arrives.
    deliver(&far, &a, b"moved", || tell(&a, &[("far", true)]));
    deliver(&far, &a, b"settled", || ());
    deliver(&b, &far, b"gone", || tell(&far, &[("b", true)]));
    assert!(!drain(&a).contains(&b"gone".to_vec()));
}

#[test]
fn a_radio_link_in_one_direction_carries_each_message_once_in_both() {
    let address = free_address();
    let _router = router_at(&address);
    let (hearing, deaf) = (node("hearing", &address), node("deaf", &address));
    deliver(&hearing, &deaf, b"feedback", || tell(&hearing, &[("deaf", false)]));
    deliver(&deaf, &hearing, b"answer", || ());

    // The feedback makes the deaf end subscribe, so that both routes are open.
    tell(&hearing, &[("deaf", true)]);
    deliver(&hearing, &deaf, b"subscribed", || tell(&deaf, &[("hearing", true)]));
    tell(&hearing, &[("deaf", false)]);
    hearing.send(b"once");
    let arrived = deliver(&hearing, &deaf, b"end", || ());
    assert_eq!(arrived.iter().filter(|bytes| *bytes == b"once").count(), 1);
}

#[test]
fn namesakes_hear_each_other_from_out_of_range() {
    let address = free_address();
    let _router = router_at(&address);
    let (first, second) = (node("twin", &address), node("twin", &address));
    deliver(&first, &second, b"me too", || ());
    assert_eq!(drain(&first), Vec::<Vec<u8>>::new());
}

#[test]
fn a_router_that_is_absent_or_goes_away_is_named_and_found_again() {
    let address = free_address();
    let (a, b) = (node("a", &address), node("b", &address));
    for visit in [b"first", b"again"] {
        eventually("a warning", || a.trouble().is_some_and(|warning| warning.contains(&address)));
        let _router = router_at(&address);
        deliver(&a, &b, visit, || tell(&b, &[("a", true)]));
        eventually("no warning", || a.trouble().is_none());
    }
}

#[test]
fn nodes_meet_across_two_routers_and_fall_back_on_the_second() {
    let (here, there) = (free_address(), free_address());
    let first = router_at(&here);
    let _second = Router::start(std::slice::from_ref(&there), std::slice::from_ref(&here)).unwrap();
    let a = ZenohLink::open(Addresses::new(&[], &[], &[here, there.clone()]).unwrap(), "a", &key(1)).unwrap();
    let b = node("b", &there);
    deliver(&a, &b, b"across", || tell(&b, &[("a", true)]));
    drop(first);
    deliver(&a, &b, b"direct", || ());
}

#[test]
fn peers_that_list_each_other_meet_again_after_a_restart() {
    let addresses = [free_address(), free_address()];
    let open = |index: usize, name| {
        ZenohLink::open(Addresses::new(&addresses[index..=index], &addresses, &[]).unwrap(), name, &key(1))
            .unwrap()
    };
    let a = open(0, "a");
    for run in [b"first", b"again"] {
        let b = open(1, "b");
        deliver(&a, &b, run, || tell(&b, &[("a", true)]));
        deliver(&b, &a, run, || tell(&a, &[("b", true)]));
    }
}

#[test]
fn a_router_given_as_a_peer_is_pointed_out() {
    let address = free_address();
    let _router = router_at(&address);
    let link = ZenohLink::open(Addresses::new(&[], &[address], &[]).unwrap(), "a", &key(1)).unwrap();
    eventually("a warning", || link.trouble().is_some_and(|warning| warning.contains("--router")));
}

#[test]
fn a_port_in_use_is_refused_with_the_remedy() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let addresses = Addresses::new(&[taken.local_addr().unwrap().to_string()], &[], &[]).unwrap();
    let refusal = ZenohLink::open(addresses, "a", &key(1)).err().unwrap().to_string();
    assert!(refusal.contains("in use") && refusal.contains("--listen"), "{refusal}");
}

#[test]
fn the_feed_shows_the_statuses_of_its_own_network() {
    let address = free_address();
    let _router = router_at(&address);
    let feed = StatusFeed::open(through(&address), &key(1)).unwrap();
    let nodes = [("a", 1), ("foreign", 2), ("b/*", 1)].map(|(name, secret)| {
        let status = Status { name: name.into(), hops: Some(3), ..Status::default() };
        (ZenohLink::open(through(&address), name, &key(secret)).unwrap(), status)
    });
    let mut seen = BTreeMap::new();
    eventually("both statuses", || {
        nodes.iter().for_each(|(link, status)| link.update(&[], status));
        seen.extend(feed.receive(MOMENT).map(|status| (status.name.clone(), status)));
        seen.contains_key("a") && seen.contains_key("b/*")
    });
    assert!(seen.values().eq([&nodes[0].1, &nodes[2].1]) && feed.trouble().is_none());
}

#[test]
fn the_topics_of_a_key_never_change() {
    assert_eq!(Topics::of(&key(1)).inbox(0xab), "cfosync/1/5ef4e292de753397/to/000000ab");
}

#[test]
fn endpoints_are_read_with_or_without_their_protocol() {
    for (text, read) in [
        ("127.0.0.1:7600", "tcp/127.0.0.1:7600"),
        (" TCP/lab-pc.local:07447 ", "tcp/lab-pc.local:7447"),
        ("tcp/[::1]:7447", "tcp/[::1]:7447"),
    ] {
        assert_eq!(Endpoint::parse("--peer", text).unwrap().to_string(), read);
    }
    for text in ["", "lab", ":7447", "lab:0", "lab:70000", "udp/lab:7447", "tcp://lab:7447", "lab:1#iface=lo"]
    {
        assert!(Endpoint::parse("--peer", text).unwrap_err().to_string().starts_with("--peer"), "{text}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn an_endpoint_that_is_read_is_one_that_zenoh_reads_alike(text in r"(tcp/)?([a-c.#?;/ é]{0,3}|\[::1(%1)?\]):\+?[0-9]{0,5}") {
        if let Ok(endpoint) = Endpoint::parse("--peer", &text) {
            let theirs: zenoh::config::EndPoint = endpoint.to_string().parse().unwrap();
            prop_assert_eq!(format!("tcp/{}", theirs.address()), endpoint.to_string());
            prop_assert_eq!(Endpoint::parse("--peer", &endpoint.to_string()).unwrap(), endpoint);
        }
    }

    #[test]
    fn a_status_opens_only_unchanged_and_under_its_key(name in ".{0,20}", at: prop::sample::Index, flip in 1..=255u8) {
        let (status, ours) = (Status { name, ..Status::default() }, StatusKey::of(&key(1)));
        let mut sealed = ours.seal(&status);
        prop_assert_eq!(ours.open(&sealed), Some(status));
        prop_assert_eq!(StatusKey::of(&key(2)).open(&sealed), None);
        prop_assert_eq!(ours.open(&sealed[..at.index(sealed.len())]), None);
        *at.get_mut(&mut sealed) ^= flip;
        prop_assert_eq!(ours.open(&sealed), None);
    }
}
