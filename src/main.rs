//! The `cfosync` program.

fn main() -> std::process::ExitCode {
    cfosync::run_command_line()
}
