//! WebRTC's port, as the settings describe it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use anyhow::Context;
use tympan::webrtc::{IceServer, Transport};

use crate::cluster::relay_name;
use crate::settings::{Settings, secret_variable};

/// `https_port` is where TURN is offered, with a domain. `node` is this one's address in a cluster.
pub(super) fn bind(
    settings: &Settings,
    https_port: u16,
    node: Option<&str>,
) -> anyhow::Result<Transport> {
    let transport = Transport::builder()
        .port(settings.rtc_port)
        .threads(settings.threads())
        .limits(settings.limits.for_webrtc());
    // A proxy may bring HTTP to loopback, but media comes straight to the public address.
    let mut transport = match settings.public_ip {
        Some(IpAddr::V4(ip)) => transport.ip(Ipv4Addr::UNSPECIFIED).public_ip(ip),
        Some(IpAddr::V6(ip)) => transport.ip(Ipv6Addr::UNSPECIFIED).public_ip(ip),
        None if settings.listen().ip().is_loopback() => {
            transport.ip(settings.listen().ip()).this_machine_only()
        }
        None => transport.ip(settings.listen().ip()),
    };
    for url in &settings.ice_servers {
        transport = transport.ice_server(ice_server(url, settings)?);
    }
    if let Some(url) = settings.turn_url(https_port) {
        transport = transport.turn_relay(url).turn_relay_name(relay_name(node.unwrap_or_default()));
    }
    Ok(transport.udp(!settings.no_rtc_udp).tcp(!settings.no_rtc_tcp).bind()?)
}

fn ice_server(url: &str, settings: &Settings) -> anyhow::Result<IceServer> {
    if !url.starts_with("turn") {
        return Ok(IceServer::new(url));
    }
    let secret = secret_variable("TYMPAN_TURN_SECRET")?;
    let secret = secret.with_context(|| format!("{url} needs its secret in TYMPAN_TURN_SECRET"))?;
    let lifetime = Duration::from_secs(settings.turn_lifetime.get().into());
    Ok(IceServer::new(url).shared_secret(secret.trim(), lifetime))
}
