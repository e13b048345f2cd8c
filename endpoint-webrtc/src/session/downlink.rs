//! All that is sent to one peer, and how its bandwidth is spent.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use tympan_engine::{Kind, Tap, TrackId, VariantId};
use tympan_rooms::{Quality, SentVariant};

use super::allocator::{self, Claim, OperatingPoint, Share};
use super::bandwidth::Bandwidth;
use super::feed::{FeedId, Feeds, Forwarded};
use super::ladder::Layers;
use super::outbound::Outbound;
use super::stream::SendContext;
use super::{Preference, Report, Reports, SessionId};
use crate::rtc::{Line, LineId};
use crate::send::{Demand, Sender};

const REPORT_ESTIMATE_EVERY: Duration = Duration::from_secs(1);

pub(super) struct Downlink {
    session: SessionId,
    sections: Vec<Section>,
    /// Their lines, side by side, since each packet looks for its own.
    lines: Vec<LineId>,
    preferences: HashMap<LineId, Preference>,
    pub(super) bandwidth: Bandwidth,
    reported_estimate: Option<(Instant, u64)>,
}

struct Section {
    outbound: Outbound,
    source: Option<Source>,
}

/// The track of a section.
struct Source {
    tap: Tap,
    share: Share,
    /// While the whole track is paused: the estimate when that began.
    rest: Option<u64>,
    reported_layer: Option<Option<VariantId>>,
}

/// A section's case in one allocation.
struct Case<'a> {
    outbound: &'a mut Outbound,
    tap: &'a Tap,
    share: &'a mut Share,
    layers: Layers<'a>,
    ladder: Vec<OperatingPoint>,
    rank: usize,
}

impl Downlink {
    pub(super) fn new(session: SessionId) -> Self {
        Self {
            session,
            sections: Vec::new(),
            lines: Vec::new(),
            preferences: HashMap::new(),
            bandwidth: Bandwidth::default(),
            reported_estimate: None,
        }
    }

    /// Sends this track in this section from now on, or nothing.
    pub(super) fn send(&mut self, line: Line, tap: Option<Tap>) {
        let index = self.place_of(line.id).unwrap_or_else(|| {
            self.lines.push(line.id);
            self.sections.reserve_exact(1);
            self.sections.push(Section { outbound: Outbound::new(line.clone()), source: None });
            self.sections.len() - 1
        });
        let Section { outbound, source } = &mut self.sections[index];
        let is_same = source.as_ref().map(Source::track) == tap.as_ref().map(|t| t.track().id());
        if !is_same || outbound.is_unplayable() {
            outbound.clear();
            *source = tap.map(Source::new);
        }
        outbound.set_line(line);
    }

    pub(super) fn prefer(&mut self, line: LineId, preference: Preference) {
        let before = self.preferences.insert(line, preference).unwrap_or_default();
        for Section { outbound, source } in &mut self.sections {
            let Some(Source { share, .. }) = source else { continue };
            if outbound.line().id == line
                && (before.target, before.size) != (preference.target, preference.size)
            {
                share.forgive();
            }
            if before != preference {
                share.note_new_order();
            }
        }
    }

    pub(super) fn forget(&mut self, line: LineId) {
        self.sections.retain(|section| section.outbound.line().id != line);
        self.lines.retain(|each| *each != line);
        self.preferences.remove(&line);
    }

    fn place_of(&self, line: LineId) -> Option<usize> {
        self.lines.iter().position(|each| *each == line)
    }

    pub(super) fn request_keyframe(&mut self, line: LineId) {
        if let Some(place) = self.place_of(line) {
            self.sections[place].outbound.request_keyframe();
        }
    }

    pub(super) fn deliver(
        &mut self,
        (line, from): (LineId, FeedId),
        batch: &[Forwarded],
        sender: &mut Sender,
        now: Instant,
    ) {
        if let Some(place) = self.place_of(line) {
            let mut link = SendContext { sender, now, bandwidth: &self.bandwidth };
            self.sections[place].outbound.deliver(from, batch, &mut link);
        }
    }

    /// Decides anew what each section sends.
    pub(super) fn adapt(&mut self, sender: &mut Sender, feeds: &mut Feeds, now: Instant) {
        let mut cases = Vec::new();
        let mut assumed = 0;
        for Section { outbound, source } in &mut self.sections {
            // The endpoint may be too busy to say so, and others can use the share.
            if source.take_if(|source| source.tap.track().has_ended()).is_some() {
                outbound.clear();
            }
            let Some(Source { tap, share, rest, .. }) = source else { continue };
            let layers = Layers::of(tap.track());
            if layers.are_resting() && (share.point().is_some() || share.is_frozen()) {
                rest.get_or_insert(self.bandwidth.estimate().unwrap_or_default());
            } else if !outbound.is_unplayable() {
                if let Some(estimate_then) = rest.take().filter(|_| is_video(outbound)) {
                    share.welcome_back(now);
                    assumed = assumed.max(estimate_then);
                }
                let preference = self.preferences.get(&outbound.line().id);
                let Preference { target, size, rank } = preference.copied().unwrap_or_default();
                let ladder = layers.ladder(target, size);
                cases.push(Case { outbound, tap, share, layers, ladder, rank });
            }
        }
        let wanted: u64 = cases.iter().filter_map(|case| case.ladder.last()).map(bitrate).sum();
        let essential: u64 = cases.iter().filter_map(|case| case.ladder.first()).map(bitrate).sum();
        self.bandwidth.update(sender.estimate(), now);
        // The first estimate is a guess, which must not keep a track from being sent at all.
        let untried = if sender.has_met_limit() { 0 } else { essential + essential / 2 };
        sender.assume(assumed.min(2 * wanted).max(untried));
        self.bandwidth.trust(sender.estimate());

        let (mut video, mut audio): (Vec<_>, Vec<_>) =
            cases.iter_mut().partition(|case| is_video(case.outbound));
        let unlimited = allocator::Budget { present: u64::MAX, steady: u64::MAX };
        allocator::allocate(audio.iter_mut().map(|case| case.claim()), unlimited, now);
        let for_audio = audio.iter().map(|case| case.spent()).sum();
        let budget = self.bandwidth.budget(for_audio, now);
        allocator::allocate(video.iter_mut().map(|case| case.claim()), budget, now);
        let wanted = if video.is_empty() { 0 } else { wanted };
        self.bandwidth.spent = cases.iter().map(Case::spent).sum();
        sender.set_demand(Demand { spent: self.bandwidth.spent, wanted });

        let mut link = SendContext { sender, now, bandwidth: &self.bandwidth };
        for Case { outbound, tap, share, layers, .. } in cases {
            let viewer = (self.session, outbound.line().id);
            let join = |layer| feeds.join(tap, layer, viewer, now);
            outbound.steer(share, &layers, join, &mut link);
        }
    }

    pub(super) fn describe(&self, quality: &mut Quality) {
        let video = self.sections.iter().filter(|section| is_video(&section.outbound));
        let variants = video.filter_map(|Section { outbound, source }| {
            let track = source.as_ref()?.tap.track();
            let shown = outbound.layer_shown().and_then(|layer| track.variants().get(layer.0));
            let mut sent = SentVariant::new(track.id(), shown.map(|it| it.name().to_owned()));
            sent.height = shown.map_or(0, |variant| variant.format().height);
            Some(sent)
        });
        quality.variants = variants.collect();
        for source in self.sections.iter().filter_map(|section| section.source.as_ref()) {
            let codec = source.tap.track().format().codec;
            if !quality.codecs.contains(&codec) {
                quality.codecs.push(codec);
            }
        }
        quality.estimate = self.bandwidth.estimate();
    }

    /// Tells the endpoint what has changed.
    pub(super) fn report(&mut self, reports: &Reports, now: Instant) {
        for Section { outbound, source } in &mut self.sections {
            let line = outbound.line().id;
            if outbound.is_unplayable() && source.is_some() {
                source.take_if(|_| reports.send(Report::Unplayable(line)));
            } else if let Some(source) = source.as_mut().filter(|_| is_video(outbound)) {
                let layer = outbound.layer_shown();
                if (layer.is_some() || source.share.is_frozen())
                    && source.reported_layer != Some(layer)
                    && reports.send(Report::Layer(line, source.track(), layer))
                {
                    source.reported_layer = Some(layer);
                }
            }
        }
        let is_due = |estimate: &u64| {
            let last = self.reported_estimate;
            last.is_none_or(|(at, told)| told != *estimate && now >= at + REPORT_ESTIMATE_EVERY)
        };
        if let Some(estimate) = self.bandwidth.estimate().filter(is_due)
            && reports.send(Report::Estimate(estimate))
        {
            self.reported_estimate = Some((now, estimate));
        }
    }
}

impl Source {
    fn new(tap: Tap) -> Self {
        Self { tap, share: Share::default(), rest: None, reported_layer: None }
    }

    fn track(&self) -> TrackId {
        self.tap.track().id()
    }
}

impl Case<'_> {
    fn claim(&mut self) -> Claim<'_> {
        Claim { ladder: &self.ladder, rank: self.rank, share: self.share }
    }

    fn spent(&self) -> u64 {
        self.share.point().as_ref().map_or(0, bitrate)
    }
}

fn is_video(outbound: &Outbound) -> bool {
    outbound.line().kind == Kind::Video
}

fn bitrate(point: &OperatingPoint) -> u64 {
    point.bitrate
}
