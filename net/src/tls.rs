//! TLS over a TCP connection.

use std::io;
use std::sync::Arc;

use rustls_platform_verifier::BuilderVerifierExt;
use tokio::net::TcpStream;
use tokio_rustls::rustls::ClientConfig;
pub use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::aws_lc_rs::default_provider;
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::Duplex;

/// Makes the server's side of the handshake.
pub async fn accept_tls(
    config: Arc<ServerConfig>,
    stream: TcpStream,
) -> io::Result<Box<dyn Duplex>> {
    Ok(Box::new(TlsAcceptor::from(config).accept(stream).await?))
}

/// Makes the client's side, and believes the system's certificate authorities.
pub async fn connect_tls(host: &str, stream: TcpStream) -> io::Result<Box<dyn Duplex>> {
    // Reading the system's certificates blocks.
    let config = tokio::task::spawn_blocking(|| {
        let builder = ClientConfig::builder_with_provider(Arc::new(default_provider()));
        builder.with_safe_default_protocol_versions()?.with_platform_verifier()
    });
    let config = config.await?.map_err(io::Error::other)?.with_no_client_auth();
    let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned());
    let connecting =
        TlsConnector::from(Arc::new(config)).connect(name.map_err(io::Error::other)?, stream);
    Ok(Box::new(connecting.await?))
}
