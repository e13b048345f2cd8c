//! `tympan rooms`, completions and man pages.

use std::fs;

use serde_json::{Value, json};
use tympan_integration::programs::{program, tympan};
use tympan_integration::{Server, Signaller, run, wait_for};

use crate::production::{assert_says, get};

#[tokio::test]
async fn rooms_are_listed_and_managed_from_a_terminal() {
    let server = Server::start(tympan().args(["serve", "--open", "--path-prefix", "/media"])).await;
    let listen = server.url("").replace("http://", "");
    fs::write(
        server.folder().join("a.toml"),
        format!("listen = '{listen}'\npath-prefix = '/media'\ndata = 'data'"),
    )
    .unwrap();
    let rooms = async |words: &[&str]| {
        run(tympan().arg("rooms").args(words).arg("--config").arg(server.folder().join("a.toml")))
            .await
    };
    let cells = |table: String, row| {
        Vec::from_iter(
            table.lines().nth(row).unwrap_or_default().split_whitespace().map(String::from),
        )
    };
    assert_eq!(rooms(&["create", "r", "--max-peers", "2"]).await.succeeded(), "");
    assert_says(rooms(&["create", "r"]).await.complaint(), "\"r\"");
    let join = json!({ "peer": "a/b?", "metadata": { "name": "\u{1b}[2J" } });
    let mut peer = Signaller::join(&server.url("/media/rooms/r/ws"), join).await;
    peer.expect("rights").await;
    assert_eq!(cells(rooms(&[]).await.succeeded(), 1), ["r", "1", "0", "0", "0"]);
    assert_eq!(cells(rooms(&["show", "r"]).await.succeeded(), 1)[..2], ["a/b?", "peer"]);
    for (words, muted) in [("mute", "audio"), ("mute --video", "audio,video"), ("unmute", "video")]
    {
        rooms(&Vec::from_iter(words.split(' ').chain(["r", "a/b?"]))).await.succeeded();
        let row = cells(rooms(&["peers", "r"]).await.succeeded(), 1);
        assert_eq!(row[..4], ["a/b?", "\\u{1b}[2J", "call", muted]);
    }
    rooms(&["remove", "r", "a/b?"]).await.succeeded();
    assert_eq!(peer.expect("left").await["code"], "removed");
    rooms(&["delete", "r"]).await.succeeded();
    let past = async || rooms(&["sessions", "r"]).await.succeeded();
    wait_for("its session", past, |table| table.contains("removed")).await;
    let listed: Value =
        serde_json::from_str(&rooms(&["list", "--json"]).await.succeeded()).unwrap();
    assert_eq!(listed, json!([]));

    let other = Server::serve(&[]).await;
    assert_says(
        rooms(&["--url", &other.url("")]).await.complaint(),
        "not this server's API secret",
    );
    let mut create = tympan();
    create.args(["rooms", "create", "s"]).env("TYMPAN_URL", other.url("/"));
    run(create.env("TYMPAN_SECRET", Server::SECRET)).await.succeeded();
    assert_eq!(get(&other, "/rooms").await[0]["id"], "s");
    assert_says(rooms(&["--url", "http://127.0.0.1:1"]).await.complaint(), "Connection refused");
}

#[tokio::test]
async fn bash_completes_flags_and_each_command_has_a_man_page() {
    let folder = tempfile::tempdir().unwrap();
    let script = run(tympan().args(["completions", "bash"])).await.succeeded();
    fs::write(folder.path().join("tympan.bash"), script).unwrap();
    let complete = ". ./tympan.bash; COMP_WORDS=(tympan serve --dom); COMP_CWORD=2
        _tympan tympan --dom serve; echo ${COMPREPLY[*]}";
    assert_eq!(
        run(program("bash").args(["-c", complete]).current_dir(&folder)).await.succeeded(),
        "--domain\n"
    );
    run(tympan().arg("man").arg(folder.path())).await.succeeded();
    let page = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
    assert_says(page("tympan.1"), "tympan\\-check(1)");
    assert_says(page("tympan-serve.1"), "\\-\\-domain");
}
