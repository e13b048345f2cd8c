//! Who is speaking, and who spoke last.

use std::collections::BTreeSet;

use tympan_engine::EndpointId;
use tympan_rooms::Body;

#[derive(Default)]
pub(super) struct Speakers {
    speaking: BTreeSet<EndpointId>,
    /// The latest to begin speaking comes first.
    latest: Vec<EndpointId>,
    active: Option<EndpointId>,
}

impl Speakers {
    /// Takes everyone who has an audio track, and whether it carries speech.
    pub(super) fn update<'a>(
        &mut self,
        voices: impl Iterator<Item = (&'a EndpointId, bool)> + Clone,
        mut tell: impl FnMut(Body),
    ) {
        let speaking = voices.clone().filter(|(_, speaks)| *speaks).map(|(peer, _)| peer.clone());
        let before = std::mem::replace(&mut self.speaking, speaking.collect());
        for peer in before.symmetric_difference(&self.speaking) {
            let speaking = self.speaking.contains(peer);
            if speaking {
                self.latest.retain(|other| other != peer);
                self.latest.insert(0, peer.clone());
            }
            tell(Body::speaking(peer.clone(), speaking));
        }
        let present: BTreeSet<_> = voices.map(|(peer, _)| peer).collect();
        self.latest.retain(|peer| present.contains(peer));

        // Whoever has the floor keeps it while they speak, and then until someone else does.
        let holder = self.active.as_ref().filter(|peer| present.contains(peer));
        let speakers = holder.into_iter().chain(&self.latest);
        let active =
            speakers.clone().find(|peer| self.speaking.contains(*peer)).or(holder).cloned();
        if active != self.active {
            tell(Body::active_speaker(active.clone()));
            self.active = active;
        }
    }

    /// 0 for the active speaker, then by how lately `peer` began to speak.
    pub(super) fn rank(&self, peer: &EndpointId) -> usize {
        let mut order = self.active.iter().chain(&self.latest);
        order.position(|each| each == peer).unwrap_or(usize::MAX)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_interjection_does_not_take_the_floor() {
        let (ann, bob) = (EndpointId::from("ann"), EndpointId::from("bob"));
        let mut speakers = Speakers::default();
        let mut active_after = |voices: &[(&EndpointId, bool)]| {
            speakers.update(voices.iter().copied(), |_| {});
            speakers.active.clone()
        };
        assert_eq!(active_after(&[(&ann, false), (&bob, false)]), None);
        assert_eq!(active_after(&[(&ann, true), (&bob, false)]), Some(ann.clone()));
        assert_eq!(active_after(&[(&ann, true), (&bob, true)]), Some(ann.clone()));
        assert_eq!(active_after(&[(&ann, false), (&bob, true)]), Some(bob.clone()));
        assert_eq!(active_after(&[(&ann, false), (&bob, false)]), Some(bob.clone()));
        assert_eq!(active_after(&[(&ann, false)]), None);
    }
}
