//! A progress bar on standard error, shown only on a terminal.

use std::convert::Infallible;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use tympan::{Engine, RoomTime, Track};

const REDRAW: Duration = Duration::from_millis(100);

/// How much of some media is done. It leaves the screen when dropped.
pub(super) struct Progress(ProgressBar);

impl Progress {
    /// A bar for media of this length. Without one, it shows only how much is done.
    pub(super) fn new(length: Option<Duration>) -> Self {
        let (bar, template) = match length {
            Some(length) => {
                (ProgressBar::new(millis(length)), "{wide_bar} {percent:>3}% {msg}, {eta} left")
            }
            None => (ProgressBar::no_length(), "{spinner} {msg}"),
        };
        Self(styled(bar, template))
    }

    /// Shows that this much is done. The bar never goes back.
    pub(super) fn set(&self, done: Duration) {
        let done = millis(done).max(self.0.position());
        self.0.set_position(done);
        self.0.set_message(format!("{}:{:02}", done / 60_000, done / 1_000 % 60));
    }

    /// Follows an offline room for ever: the slowest of its derived tracks, or else its clock.
    pub(super) async fn follow(&self, engine: &Engine) -> Infallible {
        loop {
            let derived = engine.tracks().into_iter().filter(Track::is_derived);
            let slowest = derived.map(|track| track.variants()[0].latest_time()).min();
            let time = slowest.unwrap_or_else(|| Some(engine.clock().now()));
            self.set(time.unwrap_or_default().since(RoomTime::ZERO));
            tokio::time::sleep(REDRAW).await;
        }
    }
}

/// A bar for a model's download, to be told of the bytes so far and in all.
#[cfg(any(feature = "captions", feature = "vision"))]
pub(super) fn of_download() -> impl Fn(u64, Option<u64>) + Send + Sync {
    let bar = styled(
        ProgressBar::no_length(),
        "Downloading the model {wide_bar} {bytes} of {total_bytes}, {eta} left",
    );
    move |done, total| {
        bar.update(|state| {
            state.set_len(total.unwrap_or(done));
            state.set_pos(done);
        });
    }
}

fn styled(bar: ProgressBar, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the template is valid");
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}

fn millis(time: Duration) -> u64 {
    time.as_millis().try_into().unwrap_or(u64::MAX)
}
