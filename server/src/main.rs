//! The `tympan` command.

use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    // Huge pages double the memory of a server with many rooms, and make it no faster. The
    // allocator asks for none, but some systems give them unasked.
    #[cfg(target_os = "linux")]
    let _ = nix::sys::prctl::set_thp_disable(true);
    keep_freed_memory();
    run()
}

/// Media is freed and allocated again with each GOP. Giving it back to the system after the usual
/// second costs a quarter of the CPU of many streams, in page faults.
#[expect(unsafe_code)]
fn keep_freed_memory() {
    /// `mi_option_purge_delay`, in milliseconds, which the bindings do not name.
    const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;
    // SAFETY: It must not race with other threads, and there are none yet.
    unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY, 10_000) };
}

#[tokio::main]
async fn run() -> ExitCode {
    tympan_server::run().await
}
