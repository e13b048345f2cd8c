//! A network of our own, where fixed ports are free and no other host can be reached.

use std::env;
use std::os::unix::process::CommandExt;
use std::process::Command;

const IS_INSIDE: &str = "TYMPAN_IS_IN_NAMESPACE";

/// Janus offers no address of `lo`, so the loopback address is also given to another interface.
const SET_UP: &str = r#"
    PATH=$PATH:/usr/sbin:/sbin
    ip link set lo up
    ip link add bench0 type veth peer name bench1
    ip address add 127.0.0.1/32 dev bench0
    ip link set bench0 up
    ip link set bench1 up
    ulimit -n "$(ulimit -Hn)"
    exec "$@"
"#;

/// Starts this program anew in a network namespace, unless it is in it already.
pub fn enter_namespace() {
    if env::var_os(IS_INSIDE).is_none() {
        let mut unshare = Command::new("unshare");
        unshare.args(["--map-root-user", "--net", "sh", "-ec", SET_UP, "sh"]).env(IS_INSIDE, "1");
        unshare.arg(env::current_exe().expect("our own path")).args(env::args_os().skip(1));
        panic!("cannot start unshare: {}", unshare.exec());
    }
}

/// For a test that needs a network of its own, which the shell commands `set_up` lay out. What they
/// mount is its own too.
///
/// Outside, this runs the calling test again in there, and gives `false` once that has passed.
pub async fn is_in_own_network(set_up: &str) -> bool {
    if env::var_os(IS_INSIDE).is_some() {
        return true;
    }
    let test = std::thread::current().name().expect("a test's thread").to_owned();
    let script = format!("PATH=$PATH:/usr/sbin:/sbin\nip link set lo up\n{set_up}\nexec \"$@\"");
    let mut unshare = tokio::process::Command::new("unshare");
    unshare
        .args(["--map-root-user", "--net", "--mount", "sh", "-ec", &script, "sh"])
        .env(IS_INSIDE, "1");
    unshare.arg(env::current_exe().expect("our own path")).args([&test, "--exact", "--nocapture"]);
    let output = unshare.kill_on_drop(true).output().await.expect("unshare to start");
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success() && said.contains("1 passed"), "{said}");
    false
}
