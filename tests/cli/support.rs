//! Running the program and reading what it printed.

use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;

/// The built program, ready for arguments.
pub fn cfosync() -> Command {
    Command::new(env!("CARGO_BIN_EXE_cfosync"))
}

/// A file of the reference data. Mark its tests `#[cfg_attr(not(test_data), ignore = "needs CFOSYNC_TEST_DATA")]`.
pub fn test_data(relative: &str) -> PathBuf {
    let folder = std::env::var_os("CFOSYNC_TEST_DATA").expect("CFOSYNC_TEST_DATA names the reference data");
    let path = PathBuf::from(folder).join(relative);
    assert!(path.exists(), "{} is missing", path.display());
    path
}

/// What a finished run left behind.
#[derive(Debug)]
pub struct Run {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// Runs `command` to its end.
pub fn run(command: &mut Command) -> Run {
    let output = command.output().expect("the program starts");
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Run { status: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
}

impl Run {
    /// The one JSON value of a successful run.
    #[track_caller]
    pub fn json(&self) -> Value {
        assert_eq!(self.status, Some(0), "{self:?}");
        serde_json::from_str(&self.stdout).expect("standard output is JSON")
    }

    /// Each line of standard output as JSON.
    #[track_caller]
    pub fn json_lines(&self) -> Vec<Value> {
        self.stdout.lines().map(|line| serde_json::from_str(line).expect("each line is JSON")).collect()
    }

    /// Checks for exit status 2 and a message that holds all of `words`.
    #[track_caller]
    pub fn assert_refused(&self, words: &[&str]) {
        assert_eq!(self.status, Some(2), "{self:?}");
        for word in words {
            assert!(self.stderr.contains(word), "no `{word}` in: {}", self.stderr);
        }
    }
}
