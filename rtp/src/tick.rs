//! Ticks that the whole process shares.

use std::sync::LazyLock;
use std::time::Duration;

use tokio::time::Instant;

/// The last tick of this `period` that is no later than `latest`. Tasks that poll on such ticks wake
/// together, and waking a thread costs more than most of them do.
pub fn tick_before(latest: Instant, period: Duration) -> Instant {
    static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
    let excess = latest.duration_since(*ORIGIN).as_nanos().checked_rem(period.as_nanos());
    latest - Duration::from_nanos(excess.unwrap_or(0) as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn times_within_one_period_share_a_tick() {
        let period = Duration::from_millis(20);
        let tick = tick_before(Instant::now() + 3 * period, period);
        let after = |millis| tick_before(tick + Duration::from_millis(millis), period);
        assert_eq!([after(0), after(19), after(20)], [tick, tick, tick + period]);
    }
}
