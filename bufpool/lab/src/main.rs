//! The `bufpool` command.

fn main() -> std::process::ExitCode {
    bufpool_lab::cli::main()
}
