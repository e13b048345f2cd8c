//! From a bare machine to a public service: certificates, TURN, Redis and the operator's commands.

mod acme;
mod check;
mod commands;
mod firewalled;
mod redis;
mod turn;

use std::fs;
use std::path::PathBuf;

use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::process::Command;
use tympan_integration::programs::{program, tympan};
use tympan_integration::{Finished, Process, Server, make_certificate, run, wait_for};

/// A machine at 198.51.100.2 that has the name media.test, for [`is_in_own_network`](tympan_integration::is_in_own_network).
const PUBLIC_MACHINE: &str = "
    ip link add near type veth peer name far
    ip address add 198.51.100.2/24 dev near
    ip link set near up
    ip link set far up
    mount -t tmpfs none /run
    printf '127.0.0.1 localhost\\n198.51.100.2 media.test\\n' >/run/hosts
    mount --bind /run/hosts /etc/hosts";

const HAS_CERTIFICATE: &str = "has a certificate for media.test, valid until ";

/// Let's Encrypt's test authority, on its usual ports.
struct Pebble {
    process: Process,
    folder: TempDir,
}

impl Pebble {
    /// Its certificates last so many seconds.
    async fn start(validity: u32) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let [certificate, key] = make_certificate(folder.path()).await;
        let settings = json!({ "pebble": {
            "listenAddress": "127.0.0.1:14000", "managementListenAddress": "127.0.0.1:15000",
            "certificate": certificate, "privateKey": key, "httpPort": 80, "tlsPort": 443,
            "certificateValidityPeriod": validity,
        }});
        fs::write(folder.path().join("pebble.json"), settings.to_string()).unwrap();
        let mut pebble = program("pebble");
        pebble.args(["-config", "pebble.json"]).current_dir(&folder).env("PEBBLE_VA_NOSLEEP", "1");
        // By default it refuses a twentieth of all nonces at random, and so at times three in a row.
        let pebble =
            Self { process: Process::spawn(pebble.env("PEBBLE_WFE_NONCEREJECT", "0")), folder };
        let root = async || {
            let mut curl = program("curl");
            curl.args([
                "--noproxy",
                "*",
                "--cacert",
                &certificate,
                "https://127.0.0.1:15000/roots/0",
            ]);
            run(&mut curl).await.stdout
        };
        fs::write(pebble.root(), wait_for("pebble", root, |it| it.contains("BEGIN")).await)
            .unwrap();
        pebble
    }

    /// What its certificates lead up to.
    fn root(&self) -> PathBuf {
        self.folder.path().join("root.pem")
    }

    fn orders(&self) -> usize {
        self.process.output().matches("Issued certificate").count()
    }

    /// `tympan serve --domain media.test`, or `check`, with its data in the folder `node`.
    fn tympan(&self, verb: &str, node: &str, more: &[&str]) -> Command {
        let mut command = tympan();
        command.args([
            verb,
            "--domain",
            "media.test",
            "--acme-directory",
            "https://127.0.0.1:14000/dir",
        ]);
        command.args(["--data", node]).args(more).current_dir(&self.folder);
        command.env("SSL_CERT_FILE", self.folder.path().join("cert.pem"));
        command.env("TYMPAN_SECRET", Server::SECRET).env("NO_PROXY", "*");
        command
    }

    /// A request by a client that trusts it alone.
    async fn curl(&self, url: &str, more: &[&str]) -> Finished {
        let mut curl = program("curl");
        curl.args([
            "--silent",
            "--show-error",
            "--noproxy",
            "*",
            "--oauth2-bearer",
            Server::SECRET,
        ]);
        run(curl.arg("--cacert").arg(self.root()).args(more).arg(url)).await
    }

    async fn api(&self, path: &str) -> Value {
        let reply = self.curl(&format!("https://media.test/api{path}"), &["--insecure"]).await;
        serde_json::from_str(&reply.succeeded()).unwrap()
    }
}

/// The certificate that a port shows, in PEM.
async fn shown_at(port: u16) -> String {
    let mut openssl = program("openssl");
    let said =
        run(openssl.args(["s_client", "-connect", &format!("media.test:{port}")])).await.stdout;
    said.split("CERTIFICATE-----").nth(1).unwrap_or_default().into()
}
