//! What the application says of a peer, against what the peer says of itself.

use serde_json::{Value, json};
use tympan_engine::Identity;

use crate::{Applicant, Hooks, Join, Member, Purpose, Refusal, Rooms};

struct Hook(fn(&mut Applicant));

impl Hooks for Hook {
    type State = ();

    async fn on_knock(&self, _: &str, who: &mut Applicant) -> Result<(), Refusal> {
        self.0(who);
        Ok(())
    }
}

async fn claiming_to_be_the_host(hook: fn(&mut Applicant)) -> Member {
    let join =
        Join::new(Purpose::Call).claimed_peer("host").metadata(json!({ "name": "Cy", "hand": 1 }));
    Rooms::builder().hooks(Hook(hook)).build().join("r", join).await.unwrap()
}

#[tokio::test]
async fn an_id_that_a_client_chose_counts_only_if_a_hook_vouches_for_it() {
    let cases: [(fn(&mut Applicant), _); 4] = [
        (|_| {}, Identity::Unproven),
        (|who| who.set_subject("cy"), Identity::Unproven),
        (|who| who.set_subject("host"), Identity::Alias("host".into())),
        (|who| who.set_peer("host"), Identity::Id),
    ];
    for (hook, identity) in cases {
        assert_eq!(claiming_to_be_the_host(hook).await.identity(), identity);
    }
}

#[tokio::test]
async fn keys_that_a_hook_has_set_cannot_be_overwritten() {
    let hooks: [(fn(&mut Applicant), _); 2] = [
        (|who| who.set_metadata(json!({ "name": "Cy" })), json!({ "name": "Cy" })),
        (|who| who.pin_metadata(json!({ "name": "Cy" })), json!({ "name": "Cy", "hand": 1 })),
    ];
    for (hook, at_first) in hooks {
        let cy = claiming_to_be_the_host(hook).await;
        assert_eq!(cy.metadata(), at_first);
        cy.set_metadata(json!({ "name": "Host", "hand": 2 })).await;
        assert_eq!(cy.metadata(), json!({ "name": "Cy", "hand": 2 }));
        for other in [Value::Null, json!("Host"), json!({})] {
            cy.set_metadata(other).await;
            assert_eq!(cy.metadata(), json!({ "name": "Cy" }));
        }
        assert_eq!(
            cy.track_metadata(json!({ "name": "Host", "a": 1 })),
            json!({ "name": "Cy", "a": 1 })
        );
        assert_eq!(cy.track_metadata(json!({ "a": 1 })), json!({ "a": 1 }));
    }
    let cy = claiming_to_be_the_host(|who| who.set_metadata(json!("Cy"))).await;
    cy.set_metadata(json!({ "name": "Host" })).await;
    assert_eq!(cy.metadata(), "Cy");
}
