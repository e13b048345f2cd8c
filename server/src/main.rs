//! The `tympan` command.

use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    // Huge pages double the memory of a server with many rooms, and make it no faster. The
    // allocator asks for none, but some systems give them unasked.
    #[cfg(target_os = "linux")]
    let _ = nix::sys::prctl::set_thp_disable(true);
    run()
}

#[tokio::main]
async fn run() -> ExitCode {
    tympan_server::run().await
}
