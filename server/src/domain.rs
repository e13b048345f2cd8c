//! `--domain`: the settings that follow from it, and the port that leads from HTTP to HTTPS.

use std::net::{IpAddr, SocketAddr};

use anyhow::{Context, ensure};
use axum::Router;
use axum::extract::Path;
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Redirect};
use axum::routing::get;
use clap::Args;
use reqwest::Url;

use crate::acme::Acme;
use crate::http::Tls;

const LETS_ENCRYPT: &str = "https://acme-v02.api.letsencrypt.org/directory";
const HTTP_PORT: u16 = 80;
pub(crate) const HTTPS_PORT: u16 = 443;

#[derive(Args, Debug)]
#[command(next_help_heading = "A public service")]
pub(crate) struct DomainSettings {
    /// Serve HTTPS, RTMPS and TURN under this name, with a certificate by ACME unless --tls-cert gives one.
    /// This accepts the certificate authority's terms
    #[arg(long, value_name = "NAME", value_parser = parse_name)]
    pub(crate) domain: Option<String>,
    /// The address that answers ACME's challenges and redirects to HTTPS [default: port 80]
    #[arg(long, value_name = "ADDR")]
    redirect_listen: Option<SocketAddr>,
    /// The port at which clients reach HTTPS and TURN, if it is forwarded [default: the one that it listens on]
    #[arg(long, value_name = "PORT")]
    public_port: Option<u16>,
    /// The certificate authority
    #[arg(long, value_name = "URL", default_value = LETS_ENCRYPT)]
    pub(crate) acme_directory: Url,
    /// Where the certificate authority may write to you
    #[arg(long, value_name = "ADDRESS")]
    pub(crate) acme_email: Option<String>,
}

/// As certificates have it: in lower case, and in Punycode.
pub(crate) fn parse_name(text: &str) -> Result<String, &'static str> {
    let text = text.trim().trim_end_matches('.');
    let url = Url::parse(&format!("https://{text}")).ok();
    let url = url.filter(|_| !text.contains(['/', ':', '@', '?', '#']));
    let name = url.and_then(|url| url.domain().map(str::to_owned));
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-.".contains(c);
    let name =
        name.filter(|name| name.chars().all(is_plain) && !name.split('.').any(str::is_empty));
    name.ok_or("it must be a name such as media.example, with no scheme, port or path")
}

impl DomainSettings {
    pub(crate) fn check(&self) -> anyhow::Result<()> {
        let has_more = self.redirect_listen.is_some()
            || self.public_port.is_some()
            || self.acme_email.is_some();
        ensure!(
            self.domain.is_some() || !has_more,
            "--redirect-listen, --public-port and --acme-email need --domain"
        );
        Ok(())
    }

    pub(crate) fn redirect_address(&self, listen: SocketAddr) -> Option<SocketAddr> {
        self.domain
            .as_ref()
            .map(|_| self.redirect_listen.unwrap_or((listen.ip(), HTTP_PORT).into()))
    }

    /// Where clients find a server that has taken `port`.
    pub(crate) fn origin(&self, port: u16) -> Option<String> {
        Some(match (self.domain.as_ref()?, self.public_port.unwrap_or(port)) {
            (name, HTTPS_PORT) => format!("https://{name}"),
            (name, port) => format!("https://{name}:{port}"),
        })
    }

    pub(crate) fn turn_url(&self, port: u16) -> Option<String> {
        let (name, port) = (self.domain.as_ref()?, self.public_port.unwrap_or(port));
        Some(format!("turns:{name}:{port}?transport=tcp"))
    }
}

pub(crate) async fn resolve(name: &str) -> anyhow::Result<Vec<IpAddr>> {
    let found = tokio::net::lookup_host((name, 0)).await;
    let found = found.with_context(|| format!("{name} has no address in DNS"))?;
    Ok(found.map(|address| address.ip()).collect())
}

/// Answers ACME's challenges (RFC 8555 §8.3), and sends all else to `origin`.
pub(crate) fn redirect_routes(origin: String, tls: Tls, acme: Option<Acme>) -> Router {
    let challenge = async move |Path(token): Path<String>| {
        acme.ok_or(StatusCode::NOT_FOUND)?.answer(&token).await.ok_or(StatusCode::NOT_FOUND)
    };
    let redirect = async move |uri: Uri| {
        if tls.certificate().is_none() {
            let reason = "This server has no certificate yet. Its log says why.\n";
            return (StatusCode::SERVICE_UNAVAILABLE, reason).into_response();
        }
        let path = uri.path_and_query().map(|it| it.as_str()).filter(|it| it.starts_with('/'));
        Redirect::permanent(&format!("{origin}{}", path.unwrap_or("/"))).into_response()
    };
    Router::new().route("/.well-known/acme-challenge/{token}", get(challenge)).fallback(redirect)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_taken_as_people_type_it() {
        assert_eq!(parse_name(" Media.Example. ").as_deref(), Ok("media.example"));
        assert_eq!(parse_name("bücher.example").as_deref(), Ok("xn--bcher-kva.example"));
        for wrong in
            ["", "https://a.example", "a.example:443", "*.example", "192.0.2.1", "a..b", ".."]
        {
            assert!(parse_name(wrong).is_err(), "{wrong}");
        }
    }
}
