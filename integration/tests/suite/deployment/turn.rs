//! What the TURN relay on the HTTPS port does for a client that speaks the protocol itself.

use std::net::SocketAddr;
use std::sync::Arc;

use futures::future::join_all;
use str0m::ice::{StunMessage, StunMessageBuilder, TransId};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UdpSocket};
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::crypto::aws_lc_rs::default_provider;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};
use tympan_integration::programs::program;
use tympan_integration::rtc::{Offer, attribute};
use tympan_integration::{Redis, Server, make_certificate, run, wait_until, within};

use crate::production::{delete, get};

fn sha1_hmac(key: &[u8], data: &[&[u8]]) -> [u8; 20] {
    str0m::crypto::from_feature_flags().sha1_hmac_provider.sha1_hmac(key, data)
}

fn encode(message: StunMessage, key: Option<&[u8]>) -> Vec<u8> {
    let mut bytes = vec![0; 1_000];
    let length = message.to_bytes(key, &mut bytes, sha1_hmac).unwrap();
    bytes[..length].into()
}

struct Client(TlsStream<TcpStream>);

impl Client {
    async fn connect(server: &Server, certificate: &str) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(certificate).unwrap()).unwrap();
        let config = ClientConfig::builder_with_provider(default_provider().into());
        let config = config.with_safe_default_protocol_versions().unwrap();
        let tls = TlsConnector::from(Arc::new(
            config.with_root_certificates(roots).with_no_client_auth(),
        ));
        let tcp = TcpStream::connect(server.url("").trim_start_matches("https://")).await.unwrap();
        Self(tls.connect("127.0.0.1".try_into().unwrap(), tcp).await.unwrap())
    }

    /// The next STUN or ChannelData message; `None` once the server has closed the connection.
    async fn next(&mut self) -> Option<Vec<u8>> {
        let head = within("a message", self.0.read_u32()).await.ok()?.to_be_bytes();
        let length = usize::from(u16::from_be_bytes([head[2], head[3]]));
        let mut rest =
            vec![0; if head[0] < 0x40 { 16 + length } else { length.next_multiple_of(4) }];
        self.0.read_exact(&mut rest).await.ok()?;
        Some([&head[..], &rest].concat())
    }

    /// The error code of the reply, or 0 for a success that is signed with the same key.
    async fn ask(&mut self, request: StunMessage<'_>, key: Option<&[u8]>) -> u16 {
        self.0.write_all(&encode(request, key)).await.unwrap();
        let reply = self.next().await.unwrap();
        let reply = StunMessage::parse(&reply).unwrap();
        assert_eq!(reply.trans_id(), request.trans_id());
        assert!(reply.error_code().is_some() || reply.verify(key.unwrap(), sha1_hmac));
        reply.error_code().map_or(0, |(code, _)| code)
    }
}

#[tokio::test]
async fn any_node_relays_for_a_session_while_it_lasts_and_only_to_the_media_port() {
    let (folder, redis) = (tempfile::tempdir().unwrap(), Redis::start().await);
    let [certificate, key] = make_certificate(folder.path()).await;
    let flags = format!(
        "--open --domain localhost --tls-cert {certificate} --tls-key {key} --redis {} \
         --node-listen 127.0.0.1:0 --redirect-listen 127.0.0.1:0 --rtmps-listen 127.0.0.1:0",
        redis.url()
    );
    let flags = Vec::from_iter(flags.split(' '));
    let nodes = join_all([(); 2].map(|()| Server::serve(&flags))).await;
    for node in &nodes {
        wait_until("two nodes", async || node.metric("tympan_cluster_nodes").await == 2.0).await;
    }
    let https =
        reqwest::Client::builder().no_proxy().danger_accept_invalid_certs(true).build().unwrap();
    let offer = Offer::receiving_anything().sdp();
    let request =
        https.post(nodes[0].url("/rooms/r/whep")).header("content-type", "application/sdp");
    let reply = request.body(offer.clone()).send().await.unwrap();
    let link = reply.headers()["link"].to_str().unwrap().to_owned();
    let answer = reply.text().await.unwrap();
    let [username, password] = [3, 5].map(|index| link.split('"').nth(index).unwrap());
    assert!(link.starts_with("<turns:localhost:"), "{link}");
    let candidate = Vec::from_iter(attribute(&answer, "candidate").unwrap().split(' '));
    let media: SocketAddr = format!("{}:{}", candidate[4], candidate[5]).parse().unwrap();

    let secret = folder.path().join("secret");
    std::fs::write(&secret, format!("{username}:tympan:{password}")).unwrap();
    let digest = run(program("md5sum").arg(secret)).await.succeeded();
    let key = u128::from_str_radix(&digest[..32], 16).unwrap().to_be_bytes();
    let (key, new, id) = (Some(&key[..]), StunMessageBuilder::new, TransId::new);
    let allocate = new().allocate().request().username(username).realm("tympan").build(id());

    let victim = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let (beside, elsewhere) = (victim.local_addr().unwrap(), "127.0.0.2:9".parse().unwrap());
    let names = [&answer, &offer].map(|sdp| attribute(sdp, "ice-ufrag").unwrap()).join(":");
    let check = StunMessage::binding_request(&names, id(), true, 1, 1, false);
    let check = encode(check, attribute(&answer, "ice-pwd").map(str::as_bytes));
    let mut clients = Vec::new();
    for node in &nodes {
        let mut stranger = Client::connect(node, &certificate).await;
        assert_eq!(stranger.ask(allocate, Some(b"wrong")).await, 401);
        assert_eq!(stranger.next().await, None);

        let mut client = Client::connect(node, &certificate).await;
        assert_eq!(client.ask(new().allocate().request().build(id()), None).await, 401);
        assert_eq!(client.ask(allocate, key).await, 0);
        let permit = |peer| new().create_permission().request().xor_peer_address(peer).build(id());
        let bind = |peer| {
            new().channel_bind().request().channel_number(0x4000).xor_peer_address(peer).build(id())
        };
        assert_eq!(
            [client.ask(permit(elsewhere), key).await, client.ask(permit(media), key).await],
            [403, 0]
        );
        assert_eq!(
            [client.ask(bind(beside), key).await, client.ask(bind(media), None).await],
            [403, 441]
        );
        for peer in [beside, media] {
            let send = new().send().indication().xor_peer_address(peer).data(&check).build(id());
            client.0.write_all(&encode(send, None)).await.unwrap();
        }
        let data = client.next().await.unwrap();
        let data = StunMessage::parse(&data).unwrap();
        assert_eq!(data.xor_peer_address(), Some(media));
        assert!(StunMessage::parse(data.data().unwrap()).unwrap().is_successful_binding_response());
        assert!(victim.try_recv(&mut [0; 1]).is_err(), "it has relayed to another port");
        clients.push(client);
    }

    let peer = get(&nodes[0], "/rooms/r/peers").await[0]["id"].as_str().unwrap().to_owned();
    delete(&nodes[0], &format!("/rooms/r/peers/{peer}")).await;
    for (client, node) in clients.iter_mut().zip(&nodes) {
        while client.next().await.is_some() {}
        assert_eq!(Client::connect(node, &certificate).await.ask(allocate, key).await, 401);
    }
}
