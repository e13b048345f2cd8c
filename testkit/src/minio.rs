//! A real S3 server on loopback.

use std::net::{Ipv4Addr, SocketAddr};

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::programs::program;
use crate::{Process, free_port, run, wait_until};

const ANYONE_MAY_READ: &str = r#"{"Version": "2012-10-17", "Statement": [{"Effect": "Allow",
    "Principal": "*", "Action": "s3:GetObject", "Resource": "arn:aws:s3:::media/*"}]}"#;

/// MinIO with the bucket `media`, which anyone may read.
pub struct Minio {
    process: Process,
    address: SocketAddr,
    folder: TempDir,
}

impl Minio {
    /// The id of its access key.
    pub const KEY: &str = "testkey";
    /// The secret of its access key.
    pub const SECRET: &str = "testsecret";

    /// Starts it on a free port.
    pub async fn start() -> Self {
        let (address, folder) =
            ((Ipv4Addr::LOCALHOST, free_port()).into(), tempfile::tempdir().expect("a folder"));
        let minio = Self { process: Self::spawn(address, &folder), address, folder };
        wait_until("MinIO to make the bucket", async || minio.put("/media", "").await).await;
        assert!(minio.put("/media?policy=", ANYONE_MAY_READ).await);
        minio
    }

    /// Ends it without warning.
    pub async fn kill(&mut self) {
        self.process.signal(Signal::SIGKILL);
        self.process.ended().await;
    }

    /// Starts it again, on the same port and with what it had stored.
    pub fn restart(&mut self) {
        self.process = Self::spawn(self.address, &self.folder);
    }

    /// The address of `path`, which is empty or starts with a slash.
    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    fn spawn(address: SocketAddr, folder: &TempDir) -> Process {
        let mut minio = program("minio");
        minio.env("MINIO_ROOT_USER", Self::KEY).env("MINIO_ROOT_PASSWORD", Self::SECRET);
        minio
            .envs(["MINIO_UPDATE", "MINIO_CALLHOME_ENABLE", "MINIO_BROWSER"].map(|it| (it, "off")));
        minio.env("HOME", folder.path()).args(["server", "--address", &address.to_string()]);
        Process::spawn(minio.arg(folder.path().join("data")))
    }

    async fn put(&self, path: &str, body: &str) -> bool {
        let mut curl = program("curl");
        curl.args(["--fail", "--noproxy", "*", "--aws-sigv4", "aws:amz:us-east-1:s3", "-X", "PUT"]);
        curl.args(["-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD", "--data-binary", body]);
        curl.args(["--user", &format!("{}:{}", Self::KEY, Self::SECRET), &self.url(path)]);
        run(&mut curl).await.status.success()
    }
}
