//! Requests to the API of a running server.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, bail};
use reqwest::redirect::Policy;
use reqwest::{Method, Url};
use serde_json::Value;

use crate::access::Secret;
use crate::domain::{HTTPS_PORT, parse_name};
use crate::http::PathPrefix;
use crate::settings::{ConfigFlag, DEFAULT_LISTEN};

/// Deleting a room waits for its recordings.
const PATIENCE: Duration = Duration::from_secs(30);

/// Which server is meant. The hidden flags are for its variables and its settings file to fill.
#[derive(clap::Args)]
pub(super) struct Target {
    /// The server, such as https://media.example [default: the one of the settings, or http://127.0.0.1:8080]
    #[arg(long, value_name = "URL", env = "TYMPAN_URL")]
    url: Option<Url>,
    #[command(flatten)]
    config: ConfigFlag,
    /// The folder that has the API secret, unless that is in TYMPAN_SECRET
    #[arg(long, value_name = "DIR", default_value = "data")]
    data: PathBuf,
    #[arg(long, hide = true)]
    listen: Option<SocketAddr>,
    #[arg(long, hide = true, value_parser = parse_name)]
    domain: Option<String>,
    #[arg(long, hide = true)]
    tls_cert: Option<PathBuf>,
    #[arg(long, hide = true)]
    path_prefix: Option<PathPrefix>,
}

pub(super) struct Client {
    http: reqwest::Client,
    base: Url,
    secret: Secret,
}

impl Client {
    pub(super) fn new(target: Target) -> anyhow::Result<Self> {
        let Target { url, data, listen, domain, tls_cert, path_prefix, .. } = target;
        // A redirect would lose the secret.
        let mut http = reqwest::Client::builder().timeout(PATIENCE).redirect(Policy::none());
        let base = if let Some(url) = url {
            url
        } else {
            let public = domain.as_ref().map(|_| (Ipv4Addr::LOCALHOST, HTTPS_PORT).into());
            let mut own = listen.or(public).unwrap_or(DEFAULT_LISTEN);
            if own.ip().is_unspecified() {
                own.set_ip(Ipv4Addr::LOCALHOST.into());
            }
            http = http.no_proxy();
            let origin = match domain {
                // A NAT may not turn round what this machine sends to its public address.
                Some(name) => {
                    http = http.resolve(&name, own);
                    format!("https://{name}:{}", own.port())
                }
                None if tls_cert.is_some() => {
                    bail!("give the name on the certificate, as --url https://NAME")
                }
                None => format!("http://{own}"),
            };
            (origin + path_prefix.unwrap_or_default().as_str()).parse()?
        };
        Ok(Self { http: http.build()?, base, secret: Secret::find(&data)? })
    }

    /// Calls the route below `/api` that has these parts. `Null` stands for no body, both ways.
    pub(super) async fn call(
        &self,
        method: Method,
        parts: &[&str],
        body: Value,
    ) -> anyhow::Result<Value> {
        let (mut url, base) = (self.base.clone(), &self.base);
        let path = url.path_segments_mut().ok();
        path.context("--url must begin with http:// or https://")?
            .pop_if_empty()
            .push("api")
            .extend(parts);
        let request = self.http.request(method, url).bearer_auth(self.secret.expose());
        let request = if body.is_null() { request } else { request.json(&body) };
        let reply = request.send().await.map_err(reqwest::Error::without_url);
        let reply = reply.with_context(|| {
            format!("cannot reach the server at {base}; if it runs, see its log")
        })?;
        if reply.status().is_redirection() {
            bail!("{base} redirects elsewhere; give the address that begins with https://");
        }
        let (status, text) = (reply.status(), reply.text().await?);
        let body =
            if text.is_empty() { Some(Value::Null) } else { serde_json::from_str(&text).ok() };
        let refusal = body.as_ref().and_then(|body| Some(body["error"].as_str()?.to_owned()));
        body.filter(|_| status.is_success()).with_context(|| {
            refusal.unwrap_or_else(|| format!("{base} answers {status}, and not as the API does"))
        })
    }
}
