//! `--link zenoh` and `router`, as separate processes on loopback.

use crate::support::{cfosync, run};

fn refused(arguments: &[&str], words: &[&str]) {
    let node = "node --name n --carrier 915M --device driver=virtual --no-auth".split(' ');
    run(cfosync().args(node).args(arguments)).assert_refused(words);
}

#[test]
fn a_router_is_not_silently_ignored_on_another_link() {
    refused(&["--router", "127.0.0.1:1"], &["--link zenoh"]);
}

#[cfg(not(feature = "zenoh"))]
#[test]
fn a_build_without_zenoh_says_how_to_get_it() {
    refused(&["--link", "zenoh", "--router", "127.0.0.1:1"], &["--features zenoh"]);
    run(cfosync().args(["router", "--listen", "127.0.0.1:1"])).assert_refused(&["--features zenoh"]);
    run(cfosync().args(["monitor", "--router", "127.0.0.1:1"])).assert_refused(&["--features zenoh"]);
}

#[cfg(feature = "zenoh")]
mod live {
    use std::net::TcpListener;
    use std::path::Path;
    use std::process::{Child, Command, Stdio};
    use std::time::{Duration, Instant};

    use serde_json::Value;

    use super::*;

    /// The testbed's default network. The first is the reference.
    const NODES: [&str; 4] = ["usrp", "lime", "hackrf1", "hackrf2"];
    const PATIENCE: Duration = Duration::from_secs(180);

    /// A process that is killed when this is dropped.
    struct Running(Child);

    impl Running {
        fn start(command: &mut Command) -> Self {
            Self(command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap())
        }
    }

    impl Drop for Running {
        fn drop(&mut self) {
            let _ = self.0.kill();
            let _ = self.0.wait();
        }
    }

    /// Waits until `holds` is true of every node's status at once.
    #[track_caller]
    fn wait_for_all(folder: &Path, what: &str, holds: impl Fn(&Value) -> bool) {
        let started = Instant::now();
        loop {
            let statuses = NODES.map(|name| {
                let asked = run(cfosync().args(["status", "--json", "--state-dir"]).arg(folder.join(name)));
                serde_json::from_str(&asked.stdout).unwrap_or_default()
            });
            if statuses.iter().all(&holds) {
                println!("{what} after {:.0} s", started.elapsed().as_secs_f64());
                return;
            }
            assert!(started.elapsed() < PATIENCE, "never {what}: {statuses:#?}");
            std::thread::sleep(Duration::from_millis(500));
        }
    }

    #[test]
    fn bad_addresses_are_refused_with_the_remedy() {
        let taken = TcpListener::bind("127.0.0.1:0").unwrap();
        let taken = taken.local_addr().unwrap().to_string();
        refused(&["--link", "zenoh"], &["--router", "--peer"]);
        refused(&["--link", "zenoh", "--router", "udp/127.0.0.1:1"], &["TCP only"]);
        refused(&["--link", "zenoh", "--router", "127.0.0.1"], &["port"]);
        refused(&["--link", "zenoh", "--listen", &taken], &["in use"]);
        run(cfosync().args(["router", "--listen", &taken])).assert_refused(&["in use"]);
    }

    #[test]
    fn four_radios_lock_through_a_router_and_again_after_it_restarts() {
        let folder = tempfile::tempdir().unwrap();
        let endpoint = format!("tcp/{}", TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap());
        let start_router = || Running::start(cfosync().args(["router", "--listen", &endpoint]));
        let router = start_router();
        let mut testbed = Running::start(
            (cfosync().args(["testbed", "--json", "--duration", "600", "--dir"]).arg(folder.path()))
                .args(["--", "--link", "zenoh", "--router", &endpoint]),
        );

        let warns = |status: &Value| status["warnings"].to_string().contains(&endpoint);
        let is_locked =
            |status: &Value| status["state"] == "locked" && status["reference"] == NODES[0] && !warns(status);
        wait_for_all(folder.path(), "locked", is_locked);
        let mut monitor = cfosync();
        monitor.args(["monitor", "--router", &endpoint, "--key-file"]).arg(folder.path().join("testbed.key"));
        let shows_all = |picture: String| {
            NODES
                .iter()
                .all(|name| picture.lines().any(|line| line.contains(name) && line.contains("locked")))
        };
        assert!((0..10).any(|_| shows_all(run(&mut monitor).stdout)), "{:?}", run(&mut monitor));

        drop(router);
        wait_for_all(folder.path(), "in holdover", |status| {
            warns(status) && (status["state"] == "holdover" || status["name"] == NODES[0])
        });
        let _router = start_router();
        wait_for_all(folder.path(), "locked again", is_locked);

        // The air has measured each node's tone since its first lock, through the holdover too.
        assert!(
            Command::new("sh").arg("-c").arg(format!("kill {}", testbed.0.id())).status().unwrap().success()
        );
        let summary: Value = serde_json::from_reader(testbed.0.stdout.take().unwrap()).unwrap();
        for node in summary["nodes"].as_array().unwrap() {
            println!("{}: {} ppb RMS", node["name"], node["rms_ppb"]);
            assert!(node["rms_ppb"].as_f64().is_some_and(|ppb| ppb < 5.0), "{node}");
        }
    }
}
