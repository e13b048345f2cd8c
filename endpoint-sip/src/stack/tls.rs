//! TLS under a SIP connection.

use std::io;
use std::sync::Arc;

use rustls_platform_verifier::BuilderVerifierExt;
use tokio::net::TcpStream;
use tokio::sync::OnceCell;
use tokio_rustls::rustls::ClientConfig;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_rustls::{TlsConnector, TlsStream};
use tympan_media::unblock;

/// Connects to servers that the system's authorities vouch for, which are read at the first use.
#[derive(Default)]
pub(super) struct Client(OnceCell<TlsConnector>);

impl Client {
    pub(super) async fn secure(
        &self,
        stream: TcpStream,
        host: &str,
    ) -> io::Result<TlsStream<TcpStream>> {
        let connector = self.0.get_or_try_init(|| {
            unblock(|| {
                let builder =
                    ClientConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()));
                let builder =
                    builder.with_safe_default_protocol_versions()?.with_platform_verifier();
                builder.map(|builder| Arc::new(builder.with_no_client_auth()).into())
            })
        });
        let connector = connector.await.map_err(io::Error::other)?;
        let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned());
        Ok(connector.connect(name.map_err(io::Error::other)?, stream).await?.into())
    }
}
