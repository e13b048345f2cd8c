//! Certificates for servers on loopback.

use std::path::Path;

use crate::programs::program;
use crate::run;

/// Writes a new self-signed certificate for 127.0.0.1 and its key into `folder`, and gives their paths.
pub async fn make_certificate(folder: &Path) -> [String; 2] {
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=test \
        -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE \
        -keyout key.pem -out cert.pem";
    run(program("openssl").args(request.split_whitespace()).current_dir(folder)).await.succeeded();
    ["cert.pem", "key.pem"].map(|name| folder.join(name).display().to_string())
}
