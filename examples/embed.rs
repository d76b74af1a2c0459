//! A node inside a program: it sends a tone on the network's carrier, and reports the power that it receives.
//!
//!     cargo run --example embed -- node.toml
//!
//! The file is one for `cfosync node --config`, with one antenna.

use std::time::Duration;

use cfosync::{Node, NodeConfig, Sample};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).ok_or("name the node's configuration file")?;
    let node = Node::start(NodeConfig::from_file(path)?.sending().receiving())?;
    let status = node.wait_for_lock(Duration::from_secs(60)).ok_or("no lock within a minute")?;
    println!("locked, with a correction of {:+.2} Hz", node.correction_hz().unwrap_or_default());

    // Two seconds of a tone at a hundredth of the sample rate.
    let rate = status.rate_hz.unwrap_or_default() as usize;
    let phase = |n: usize| std::f32::consts::TAU * (n % 100) as f32 / 100.0;
    let tone: Vec<Sample> = (0..2 * rate).map(|n| Sample::from_polar(0.5, phase(n))).collect();

    let (mut sent, mut received, mut energy, mut block) = (0, 0, 0.0, Vec::new());
    while received < 4 * rate {
        sent += node.send(&tone[sent..], Duration::ZERO)?;
        node.receive(&mut block, Duration::from_millis(20))?;
        received += block.len();
        energy += block.iter().map(Sample::norm_sqr).sum::<f32>();
    }
    println!(
        "sent {sent} samples; received {received} at {:.1} dBFS",
        10.0 * (energy / received as f32).log10()
    );
    Ok(node.stop()?)
}
