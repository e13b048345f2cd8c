//! What ends a call for good, as the client library reports it.

use tympan_integration::{Caller, Person, Route};

use super::{ADA, BO, CY, DI, Venue, has_been, rejection};

/// Joins without devices, with these options for `join`.
async fn admit(venue: &Venue, person: Person, options: &str) -> Caller {
    let caller = Caller::open(&venue.chromium, person.watching()).await;
    caller.run(&format!("void (caller.options = {options})")).await;
    caller.join(&venue.url(), Route::Any).await;
    has_been(&caller, &["connected"]).await;
    caller
}

async fn joins(caller: &Caller) -> u32 {
    caller.eval("caller.sent.filter(type => type === 'join').length").await
}

#[tokio::test]
async fn a_call_fails_with_its_reason_where_trying_again_would_be_wrong() {
    let venue = Venue::open().await;
    let ada = admit(&venue, ADA, "{}").await;
    let twin = venue.admit(ADA.watching()).await;
    assert!(rejection(&twin, "caller.call.joined").await.starts_with("unavailable: the id"));
    assert_eq!(joins(&twin).await, 1);

    ada.run("caller.isCutOff = true, caller.dropSocket()").await;
    has_been(&ada, &["connected", "reconnecting"]).await;
    venue.room().remove(ADA.peer).unwrap();
    ada.run("void (caller.isCutOff = false)").await;
    has_been(&ada, &["connected", "reconnecting", "failed: removed"]).await;
    assert_eq!((joins(&ada).await, venue.room().peer(ADA.peer)), (1, None));

    let bo = admit(&venue, BO, "{ reconnectMs: 600 }").await;
    let outage = "new Promise(resolve => {
        const began = performance.now();
        caller.call.on('state', (_, error) => error && resolve(performance.now() - began));
        caller.isCutOff = true, caller.dropSocket();
    })";
    assert!(bo.eval::<f64>(outage).await >= 600.0);
    assert_eq!(bo.eval::<String>("caller.call.state").await, "failed");

    // Another socket comes with the token and the count that this one has just resumed with.
    let cy = admit(&venue, CY, "{}").await;
    cy.run("caller.tamper = it => it.token ? globalThis.resume = it : it, caller.dropSocket()")
        .await;
    has_been(&cy, &["connected", "reconnecting", "connected"]).await;
    let take_over = "void Object.assign(new WebSocket(caller.url.replace('http', 'ws')), {
        onopen() { this.send(JSON.stringify(resume)) },
    })";
    cy.run(take_over).await;
    has_been(&cy, &["connected", "reconnecting", "connected", "failed: replaced"]).await;

    let di = admit(&venue, DI, "{}").await;
    di.run("caller.call.pin(['x'.repeat(2 << 20)])").await;
    has_been(&di, &["connected", "failed: failed"]).await;
    let errors: Vec<String> = di.eval("caller.errors").await;
    assert_eq!(errors, ["a message may have at most 344064 bytes"]);
}

#[tokio::test]
async fn credentials_are_asked_for_at_each_join_and_not_on_resuming() {
    let venue = Venue::open().await;
    let options = "(globalThis.asked = 0, globalThis.shown = [],
        caller.tamper = it => (it.type === 'join' && shown.push(it.credentials), it),
        { credentials: async () => `token ${++asked}` })";
    let ada = admit(&venue, ADA, options).await;
    ada.run("caller.dropSocket()").await;
    has_been(&ada, &["connected", "reconnecting", "connected"]).await;
    ada.run("caller.inject({ type: 'left', code: 'expired', message: '' })").await;
    ada.finds("shown.length > 1").await;
    assert_eq!(ada.eval::<Vec<String>>("shown.slice(0, 2)").await, ["token 1", "token 2"]);
}
