//! Finding the servers of a SIP address (RFC 3263).

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use hickory_resolver::TokioResolver;
use hickory_resolver::config::{NameServerConfig, ResolverConfig};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::rr::RData;
use hickory_resolver::proto::rr::rdata::SRV;
use parking_lot::Mutex;
use rsipstack::sip::{Host, Transport, Uri};
use tokio::net::lookup_host;
use tokio::time::{Instant, timeout};

use super::Hop;
use crate::address::transport_of;

/// After this long without an answer, a domain is taken to have no SRV records.
const PATIENCE: Duration = Duration::from_secs(5);
/// How long a server that has failed comes after the others.
const DISGRACE: Duration = Duration::from_secs(300);
const MAX_SERVERS: usize = 8;

pub(crate) struct Locator {
    /// `None` on a system that names no name server.
    resolver: Option<TokioResolver>,
    /// Whether it finds hosts too. Otherwise the system does, which knows more ways than DNS.
    finds_hosts: bool,
    failed: Mutex<HashMap<SocketAddr, Instant>>,
}

impl Locator {
    /// Reads the system's settings, and so blocks.
    pub(super) fn new(name_server: Option<SocketAddr>) -> Self {
        let chosen = name_server.map(|address| {
            let mut server = NameServerConfig::udp_and_tcp(address.ip());
            server.connections.iter_mut().for_each(|connection| connection.port = address.port());
            let config = ResolverConfig::from_name_servers(vec![server]);
            TokioResolver::builder_with_config(config, TokioRuntimeProvider::default())
        });
        let resolver = chosen.or_else(|| TokioResolver::builder_tokio().ok());
        let resolver = resolver.and_then(|resolver| resolver.build().ok());
        Self { resolver, finds_hosts: name_server.is_some(), failed: Mutex::default() }
    }

    /// The servers of `uri`, in the order in which to try them.
    pub(super) async fn locate(&self, uri: &Uri) -> Result<Vec<Hop>, String> {
        let (mut hops, mut failure) = (Vec::new(), "it has no server".to_owned());
        let (transport, servers) = self.servers(uri).await;
        for (host, port) in servers {
            match self.addresses(&host).await {
                Ok(all) => {
                    hops.extend(all.into_iter().map(|ip| Hop::new((ip, port).into(), transport)))
                }
                Err(error) => failure = error,
            }
        }
        let mut failed = self.failed.lock();
        failed.retain(|_, at| at.elapsed() < DISGRACE);
        hops.sort_by_key(|hop| failed.get(&hop.address).copied());
        if hops.is_empty() {
            Err(format!("cannot find {}: {failure}", uri.host()))
        } else {
            Ok(hops)
        }
    }

    pub(crate) fn note_failure(&self, hop: Hop) {
        self.failed.lock().insert(hop.address, Instant::now());
    }

    /// §4.2: only a domain without a port has SRV records looked up.
    async fn servers(&self, uri: &Uri) -> (Transport, Vec<(String, u16)>) {
        let (named, port) = (transport_of(uri), uri.host_with_port.port.map(|port| port.0));
        if let (Host::Domain(domain), None) = (uri.host(), port) {
            for transport in named.map_or(vec![Transport::Udp, Transport::Tcp], |it| vec![it]) {
                let service = match transport {
                    Transport::Tls => "_sips._tcp",
                    Transport::Tcp => "_sip._tcp",
                    _ => "_sip._udp",
                };
                let name = format!("{service}.{}.", domain.0.trim_end_matches('.'));
                if let Some(records) = self.records(name).await.filter(|it| !it.is_empty()) {
                    return (transport, in_order(records));
                }
            }
        }
        let transport = named.unwrap_or(Transport::Udp);
        (transport, vec![(uri.host().to_string(), port.unwrap_or(default_port(transport)))])
    }

    async fn records(&self, name: String) -> Option<Vec<SRV>> {
        let found = timeout(PATIENCE, self.resolver.as_ref()?.srv_lookup(name)).await.ok()?.ok()?;
        let records = found.answers().iter().filter_map(|record| match &record.data {
            RData::SRV(record) => Some(record.clone()),
            _ => None,
        });
        Some(records.collect())
    }

    async fn addresses(&self, host: &str) -> Result<Vec<IpAddr>, String> {
        match self.resolver.as_ref().filter(|_| self.finds_hosts) {
            Some(resolver) => {
                let found = resolver.lookup_ip(host.trim_matches(['[', ']'])).await;
                Ok(found.map_err(|error| error.to_string())?.iter().collect())
            }
            None => {
                let found = lookup_host(format!("{host}:0")).await;
                Ok(found.map_err(|error| error.to_string())?.map(|address| address.ip()).collect())
            }
        }
    }
}

pub(super) fn default_port(transport: Transport) -> u16 {
    if transport == Transport::Tls { 5061 } else { 5060 }
}

/// By priority, and among equals at random in proportion to their weights (RFC 2782).
fn in_order(records: Vec<SRV>) -> Vec<(String, u16)> {
    // The first of several exponential waits to end is each one as often as its rate says.
    let wait = |weight: u16| -fastrand::f64().ln() / f64::from(weight).max(0.01);
    let offered = records.into_iter().filter(|record| !record.target.is_root());
    let mut ranked: Vec<_> = offered.map(|record| (wait(record.weight), record)).collect();
    ranked.sort_by(|a, b| a.1.priority.cmp(&b.1.priority).then(a.0.total_cmp(&b.0)));
    ranked.iter().take(MAX_SERVERS).map(|(_, it)| (it.target.to_ascii(), it.port)).collect()
}
