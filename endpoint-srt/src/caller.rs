//! Calling a listener (§4.3.1).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use tokio::net::lookup_host;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{Instant, timeout};
use tympan_engine::EndpointError;
use tympan_net::{Route, UdpPort};

use crate::link::{Inbox, Link, Socket};
use crate::protocol::crypto::{KEY_SIZES, Keys};
use crate::protocol::handshake::{CONCLUSION, Handshake, INDUCTION, MTU, Rejection};
use crate::protocol::packet::{self, Packet, Sequence};
use crate::protocol::{Terms, random};
use crate::url::Address;

const PATIENCE: Duration = Duration::from_secs(5);
const REPEAT_EVERY: Duration = Duration::from_millis(250);

pub(crate) async fn call(address: &Address) -> Result<Link, EndpointError> {
    timeout(PATIENCE, shake_hands(address))
        .await
        .map_err(|_| format!("the listener has not answered in {PATIENCE:?}"))?
}

async fn shake_hands(address: &Address) -> Result<Link, EndpointError> {
    let (id, began) = (random() >> 2 | 1, Instant::now());
    let mut socket =
        open(address, id).await.map_err(|error| format!("the listener is unreachable: {error}"))?;
    let request = Handshake {
        kind: INDUCTION,
        first_sequence: Sequence::new(random()),
        mtu: MTU,
        socket: id,
        ..Handshake::default()
    };
    let induction = ask(&mut socket, &request, began).await?;

    let advertised = Some(induction.key_size).filter(|size| KEY_SIZES.contains(size));
    let (passphrase, key_size) =
        (address.passphrase.clone(), address.key_size.or(advertised).unwrap_or(KEY_SIZES[0]));
    let keys = spawn_blocking(move || passphrase.map(|it| Keys::generate(&it, key_size))).await?;
    let request = Handshake {
        kind: CONCLUSION,
        cookie: induction.cookie,
        latency: Some(address.latency),
        key_material: keys.as_ref().map(Keys::material).unwrap_or_default(),
        key_size: keys.as_ref().map_or(0, |_| key_size),
        stream_id: address.stream_id.clone(),
        ..request
    };
    let Handshake { socket: peer_socket, mtu, latency, key_material, .. } =
        ask(&mut socket, &request, began).await?;
    let (first_sequence, latency) =
        (request.first_sequence, latency.unwrap_or_default().max(address.latency));
    let link = Link::new(
        Terms { peer_socket, first_sequence, latency, mtu, keys, began, conclusion: None },
        socket,
    );
    // A listener that does not enforce encryption goes on without it, and says so here.
    match (key_material == request.key_material, address.passphrase.is_some()) {
        (true, _) => Ok(link),
        (false, true) => Err(refused(Rejection::BAD_SECRET)),
        (false, false) => Err(refused(Rejection::UNSECURE)),
    }
}

async fn open(address: &Address, id: u32) -> std::io::Result<Socket> {
    // Names often have an IPv6 address too, at which few listeners are.
    let found = lookup_host(&address.authority).await?.min_by_key(SocketAddr::is_ipv6);
    let remote = found.ok_or(std::io::ErrorKind::NotFound)?;
    let any: IpAddr =
        if remote.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let (port, inbox, mut reader) =
        (UdpPort::bind((any, 0).into())?, Arc::<Inbox>::default(), JoinSet::new());
    let (wire, filled) = (port.wire(), inbox.clone());
    reader.spawn(async move {
        port.receive(|route, datagram| {
            if let Some((_, packet)) =
                Packet::parse(datagram).filter(|(to, _)| *to == id && route.remote == remote)
            {
                filled.push(packet, datagram);
            }
        })
        .await;
    });
    Ok(Socket { inbox, wire, route: Route { remote, local: None }, _lease: Box::new(reader) })
}

async fn ask(
    socket: &mut Socket,
    request: &Handshake,
    began: Instant,
) -> Result<Handshake, EndpointError> {
    loop {
        socket.send(&request.write(began.elapsed().as_micros() as u32, 0));
        let due = Instant::now() + REPEAT_EVERY;
        // Media that comes with the answer is asked for again.
        while let Ok(datagrams) = tokio::time::timeout_at(due, socket.inbox.next()).await {
            for (datagram, _) in datagrams {
                let Some((_, Packet::Control { kind: packet::HANDSHAKE, body, .. })) =
                    Packet::parse(&datagram)
                else {
                    continue;
                };
                let Some(answer) = Handshake::parse(body) else { continue };
                match answer.rejection().or(answer.unsupported) {
                    Some(rejection) => return Err(refused(rejection)),
                    None if answer.kind == request.kind => return Ok(answer),
                    None => {}
                }
            }
        }
    }
}

fn refused(rejection: Rejection) -> EndpointError {
    format!("the listener refuses the call: {rejection}").into()
}
