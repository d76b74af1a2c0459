//! The cost of the network solvers against the number of links: `cargo bench --bench network [-- NODES...]`.
//!
//! Networks are random geometric, with a mean degree of 12 and Rayleigh link weights. A round is timed once news of
//! the reference has reached every node, so that all of them are at work. Times are CPU time on one thread.

use std::alloc::{GlobalAlloc, Layout, System};

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use cfosync_calibration::network::{Link, Network, Options, Solver, Topology, solve, solve_watched};
use cpu_time::ThreadTime;
use rand::{RngExt, SeedableRng};
use rand_distr::{Exp1, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

/// One in this many rounds of `fast` also tests the links, so a fair mean takes this many.
const TIMED_ROUNDS: usize = 32;

static IN_USE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: every call is passed on unchanged to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        PEAK.fetch_max(IN_USE.fetch_add(layout.size(), Relaxed) + layout.size(), Relaxed);
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        IN_USE.fetch_sub(layout.size(), Relaxed);
        // SAFETY: `pointer` came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn seconds() -> f64 {
    ThreadTime::now().as_duration().as_secs_f64()
}

/// The network, and the hops from its reference to its farthest node.
fn random_network(nodes: usize) -> (Network, usize) {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(1);
    let topology =
        Topology::random(nodes, Topology::range_for_degree(nodes, 12.0), rng).expect("it connects");
    let offsets: Vec<f64> = (0..nodes).map(|_| rng.random_range(-1e5..1e5)).collect();
    let mut network = Network::new(vec![1; nodes], 1, 0);
    for &(tx, rx) in &topology.edges {
        let sigma = rng.sample::<f64, _>(Exp1).sqrt().recip();
        let cfo = offsets[tx as usize] - offsets[rx as usize] + sigma * rng.sample::<f64, _>(StandardNormal);
        network.links.push(Link::scalar((tx, 0), (rx, 0), cfo, sigma).expect("the link is sound"));
    }
    (network, topology.hops(0).expect("it is connected"))
}

/// What `work` gives, its seconds, and the most bytes that it held.
fn measure<T>(work: impl FnOnce() -> T) -> (T, f64, f64) {
    let (before, start) = (IN_USE.load(Relaxed), seconds());
    PEAK.store(before, Relaxed);
    let result = work();
    (result, seconds() - start, (PEAK.load(Relaxed) - before) as f64)
}

fn main() {
    let mut sizes: Vec<usize> = std::env::args().filter_map(|argument| argument.parse().ok()).collect();
    if sizes.is_empty() {
        sizes = vec![100, 1000, 10_000, 100_000];
    }
    println!(
        "| nodes | links | hops | fast: a round, ns a link | bytes a link | to the end | central | bytes a link |"
    );
    println!("| --- | --- | --- | --- | --- | --- | --- | --- |");
    for nodes in sizes {
        let (network, hops) = random_network(nodes);
        let links = network.links.len() as f64;
        let (first, last) = (2 * hops, 2 * hops + TIMED_ROUNDS);
        let options = Options { rounds: (nodes > 10_000).then_some(last), ..Options::default() };
        let mut marks = Vec::new();
        let mut mark = |round: usize, _: &[_]| marks.extend([first, last].contains(&round).then(seconds));
        let (fast, fast_seconds, fast_bytes) =
            measure(|| solve_watched(&network, &options, &mut mark).expect("it solves"));
        let exact = Options { solver: Solver::Central, ..Options::default() };
        let (_, central_seconds, central_bytes) = measure(|| solve(&network, &exact).expect("it solves"));
        let round = match marks[..] {
            [start, end] => format!("{:.0}", 1e9 * (end - start) / TIMED_ROUNDS as f64 / links),
            _ => "-".into(),
        };
        let whole = if fast.converged {
            format!("{} rounds, {fast_seconds:.2} s", fast.rounds)
        } else {
            "not run".into()
        };
        println!(
            "| {nodes} | {links} | {hops} | {round} | {:.0} | {whole} | {central_seconds:.3} s | {:.0} |",
            fast_bytes / links,
            central_bytes / links
        );
    }
}
