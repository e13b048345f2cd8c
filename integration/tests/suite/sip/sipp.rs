//! SIPp, and the steps of its scenarios.

use std::fs;
use std::net::SocketAddr;

use tempfile::TempDir;
use tympan_integration::{Process, programs};

const CONTACT: &str = "Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>";

pub(super) struct Sipp {
    process: Process,
    folder: TempDir,
}

impl Sipp {
    /// Plays `steps` once, unless `arguments` say otherwise.
    pub(super) fn start(address: SocketAddr, steps: &[String], arguments: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let scenario =
            format!("<?xml version=\"1.0\"?>\n<scenario>\n{}</scenario>\n", steps.concat());
        fs::write(folder.path().join("scenario.xml"), scenario).unwrap();
        let mut command = programs::program("sipp");
        command.args([
            "-sf",
            "scenario.xml",
            "-nostdin",
            "-m",
            "1",
            "-p",
            &address.port().to_string(),
        ]);
        command.args(["-i", "127.0.0.1", "-ci", "127.0.0.1", "-mi", "127.0.0.1"]);
        command.args(["-trace_msg", "-message_file", "messages"]);
        Self { process: Process::spawn(command.args(arguments).current_dir(&folder)), folder }
    }

    /// Asserts that each call went as the scenario says, and returns all the messages.
    pub(super) async fn passes(mut self) -> String {
        let status = self.process.ended().await;
        let messages = fs::read_to_string(self.folder.path().join("messages")).unwrap_or_default();
        assert!(status.success(), "SIPp: {status}\n{messages}");
        messages
    }
}

fn send(attributes: &str, head: &str, direction: &str) -> String {
    let (kind, sdp) = match direction {
        "" => ("", String::new()),
        _ => (
            "Content-Type: application/sdp\n",
            format!(
                "v=0\no=- 1 [cseq] IN IP4 [media_ip]\ns=-\nc=IN IP4 [media_ip]\nt=0 0\n\
                 m=audio [media_port] RTP/AVP 8\na={direction}\n"
            ),
        ),
    };
    format!(
        "<send {attributes}><![CDATA[\n{head}{CONTACT}\n{kind}Content-Length: [len]\n\n{sdp}]]></send>\n"
    )
}

/// Takes a request.
pub(super) fn expect(what: &str) -> String {
    expect_doing(what, "")
}

/// The same, which must hold `pattern`.
pub(super) fn expect_with(what: &str, pattern: &str) -> String {
    let check =
        format!(r#"<ereg regexp="{pattern}" search_in="msg" check_it="true" assign_to="it"/>"#);
    expect_doing(what, &check) + r#"<Reference variables="it"/>"#
}

fn expect_doing(what: &str, action: &str) -> String {
    format!("<recv request=\"{what}\"><action>{action}</action></recv>\n")
}

/// Takes the response to request `sequence`, which a repeat of an earlier one is not mistaken for.
pub(super) fn response(sequence: u32, status: &str, pattern: &str) -> String {
    let response = format!("response=\"{status}\" response_txn=\"t{sequence}\"");
    expect_with(status, pattern).replace(&format!("request=\"{status}\""), &response)
}

/// Answers the latest request. `headers` have their line ends, and a `direction` brings SDP.
pub(super) fn respond(status: &str, headers: &str, direction: &str) -> String {
    let copied = "[last_Via:]\n[last_From:]\n[last_Call-ID:]\n";
    let sequence =
        if status.starts_with("487") { "CSeq: [last_cseq_number] INVITE" } else { "[last_CSeq:]" };
    let to = if status == "200 Bye" { "[last_To:]" } else { "[last_To:];tag=sipp" };
    send("", &format!("SIP/2.0 {status}\n{copied}{to}\n{sequence}\n{headers}"), direction)
}

/// Takes `method`, challenges it, and takes it again. A wrong password gets 403, and ends the call.
pub(super) fn authenticate(method: &str, password: &str, label: &str) -> String {
    let challenge = "Digest realm=\"sipp\", nonce=\"a1b2c3\", qop=\"auth\"\n";
    let challenge = match method {
        "INVITE" => {
            respond("407 Who", &format!("Proxy-Authenticate: {challenge}"), "") + &expect("ACK")
        }
        _ => respond("401 Who", &format!("WWW-Authenticate: {challenge}"), ""),
    };
    let check =
        format!(r#"<verifyauth assign_to="right" username="alice" password="{password}"/>"#);
    let refusal = respond("403 Forbidden", "", "").replacen("<send ", r#"<send next="end""#, 1);
    let verdict = format!(r#"<nop test="right" next="{label}"/>{refusal}<label id="{label}"/>"#);
    [expect(method), challenge, expect_doing(method, &check), verdict].concat()
}

/// Where [`authenticate`] goes after a wrong password.
pub(super) fn end() -> String {
    r#"<label id="end"/><nop/>"#.into()
}

/// Sends a request of a call to `[service]`. Those with one `branch` are one transaction.
pub(super) fn request(method: &str, sequence: u32, branch: &str, direction: &str) -> String {
    let tag = if method == "ACK" || sequence > 1 { "[peer_tag_param]" } else { "" };
    let head = format!(
        "{method} sip:[service]@[remote_ip]:[remote_port] SIP/2.0\n\
         Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-[pid]-[call_number]-{branch}\n\
         From: <sip:sipp@[local_ip]>;tag=[call_number]\nTo: <sip:[service]@[remote_ip]>{tag}\n\
         Call-ID: [call_id]\nCSeq: {sequence} {method}\nMax-Forwards: 70\n"
    );
    let role = if method == "ACK" { "ack_txn" } else { r#"retrans="500" start_txn"# };
    send(&format!("{role}=\"t{sequence}\""), &head, direction)
}

/// Calls, and takes any provisional responses.
pub(super) fn call() -> String {
    let optional =
        |status| format!("<recv response=\"{status}\" response_txn=\"t1\" optional=\"true\"/>\n");
    request("INVITE", 1, "call", "sendrecv") + &optional(100) + &optional(180)
}
