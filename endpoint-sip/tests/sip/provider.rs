//! An account: registering, and whom its credentials are shown to.

use aws_lc_rs::digest::{SHA256, digest};
use tympan_endpoint_sip::{Account, Registration};

use crate::phone::{Message, Phone, socket};
use crate::rig::{Rig, failure, settings, within};

const CHALLENGES: &str = "WWW-Authenticate: Digest realm=\"r\", nonce=\"n\", algorithm=SHA-512-256\r\n\
    WWW-Authenticate: Digest realm=\"r\", nonce=\"n\", algorithm=SHA-256, qop=\"auth-int, auth\"\r\n";

/// The rig's phone is the provider.
async fn with_account(change: impl FnOnce(Account) -> Account) -> Rig {
    let sip = socket().await;
    let account = Account::new("alice@provider.invalid", "sesame").unwrap().login("al1").unwrap();
    let account = account.proxy(&sip.local_addr().unwrap().to_string()).unwrap();
    let mut rig = Rig::with(settings().account(change(account))).await;
    rig.phone.sip = sip;
    rig
}

/// Challenges the next request, and returns its successor once that has the right answer.
async fn challenge(provider: &mut Phone, method: &str, uri: &str) -> Message {
    let start = format!("{method} {uri} ");
    let first = provider.expect(&start).await;
    provider.send(first.response("401 Unauthorized", CHALLENGES, "")).await;
    if method == "INVITE" {
        provider.expect("ACK").await;
    }
    let second = provider.expect(&start).await;
    let answer = second.header("Authorization");
    let cnonce = answer.split_once("cnonce=\"").unwrap().1.trim_end_matches('"');
    let hash = |text: String| -> String {
        digest(&SHA256, text.as_bytes()).as_ref().iter().map(|byte| format!("{byte:02x}")).collect()
    };
    let (secret, request) = (hash("al1:r:sesame".into()), hash(format!("{method}:{uri}")));
    let right = hash(format!("{secret}:n:00000001:{cnonce}:auth:{request}"));
    for field in [&right, "username=\"al1\"", "algorithm=SHA-256", &format!("uri=\"{uri}\"")] {
        assert!(answer.contains(field), "{field} is not in {answer}");
    }
    second
}

#[tokio::test]
async fn an_account_is_registered_refreshed_and_withdrawn() {
    let Rig { gateway, phone: mut provider, .. } = with_account(|account| account).await;
    let first = provider.expect("REGISTER").await;
    provider.send(first.response("503 Later", "", "")).await;
    let Registration::Failed(cause) = within("an outcome", gateway.registered()).await else {
        panic!()
    };
    assert!(cause.contains("503"), "{cause}");

    let brief = provider.expect("REGISTER").await;
    provider.send(brief.response("423 Too Brief", "Min-Expires: 900\r\n", "")).await;
    for _ in 0..2 {
        let register = challenge(&mut provider, "REGISTER", "sip:provider.invalid").await;
        assert_eq!(register.header("Contact"), format!("<sip:alice@{}>", gateway.local_addr()));
        assert_eq!(register.header("Expires"), "900");
        assert_eq!(register.header("Call-ID"), first.header("Call-ID"));
        provider.send(register.response("200 OK", "Expires: 2\r\n", "")).await;
    }
    provider.request("OPTIONS", "").await;
    provider.expect("200").await;
    assert_eq!(gateway.registration(), Registration::Registered);

    let (_, withdrawal) = tokio::join!(gateway.shutdown(), provider.agree_to("REGISTER", ""));
    assert_eq!((withdrawal.header("Expires"), gateway.registration()), ("0", Registration::Off));
}

#[tokio::test]
async fn a_number_goes_through_the_provider() {
    let mut rig = with_account(|account| account.register(false)).await;
    let call = rig.add(rig.gateway.dial("*31# (555) 010-0199").unwrap());
    let invite = challenge(&mut rig.phone, "INVITE", "sip:*31%235550100199@provider.invalid").await;
    assert!(invite.header("From").starts_with("<sip:alice@provider.invalid>"));
    let contact = format!("sip:a%23b@{}", rig.phone.address());
    let rest = format!("Contact: <{contact}>\r\n");
    rig.phone.send(invite.response("200 OK", &rest, &rig.phone.sdp("sendrecv"))).await;
    let ack = rig.phone.expect(&format!("ACK {contact} ")).await;
    assert_eq!(ack.header("Authorization"), invite.header("Authorization"));

    rig.room.remove_endpoint(call.id()).unwrap();
    let bye = challenge(&mut rig.phone, "BYE", &contact).await;
    assert_eq!(bye.header("To"), ack.header("To"));
}

#[tokio::test]
async fn nobody_else_gets_credentials_or_a_call_at_our_expense() {
    let mut rig = with_account(|account| account.register(false)).await;
    let mut other = Phone::at("127.0.0.2", rig.gateway.local_addr()).await;

    let mut call = rig.add(rig.gateway.dial("100").unwrap());
    let invite = rig.phone.expect("INVITE").await;
    rig.phone
        .send(invite.response("302 Moved", &format!("Contact: <{}>\r\n", other.uri()), ""))
        .await;
    let invite = other.expect("INVITE").await;
    other.send(invite.response("401 Unauthorized", CHALLENGES, "")).await;
    other.expect("ACK").await;
    assert!(failure(&mut call).await.contains("credentials"));

    let mut call = rig.add(rig.gateway.dial(&other.uri()).unwrap());
    let invite = other.expect("INVITE").await;
    assert!(!invite.has("alice"));
    other.send(invite.response("302 Moved", "Contact: <tel:+15550100>\r\n", "")).await;
    assert!(failure(&mut call).await.contains("redirected to the provider"));
}

#[tokio::test]
async fn an_account_without_a_password_registers_its_user() {
    let mut provider = Phone::new(([127, 0, 0, 1], 0).into()).await;
    let account = Account::new("alice@provider.invalid", "").unwrap();
    let account = account.proxy(&provider.address().to_string()).unwrap();
    let _gateway = settings().account(account).bind().await.unwrap();
    assert_eq!(provider.expect("REGISTER").await.header("To"), "<sip:alice@provider.invalid>");
}
