//! ITU-T G.722 at 64 kbit/s: the wideband codec of telephones, which tracks carry as PCM.
//!
//! Each byte holds two samples at 16 kHz, as six bits of the lower sub-band and two of the higher.

/// The quadrature mirror filter's taps (table 11). The other half mirrors these.
const QMF: [i32; 12] = [3, -11, -11, 53, 12, -156, 32, 362, -210, -805, 951, 3_876];
/// The lower band's decision levels, and what its codes stand for in six bits and in four (table 14).
const LOW_DECISIONS: [i32; 29] = [
    35, 72, 110, 150, 190, 233, 276, 323, 370, 422, 473, 530, 587, 650, 714, 786, 858, 940, 1_023,
    1_121, 1_219, 1_339, 1_458, 1_612, 1_765, 1_980, 2_195, 2_557, 2_919,
];
const LOW_LEVELS: [i32; 30] = [
    17, 54, 91, 130, 170, 211, 254, 300, 347, 396, 447, 501, 558, 618, 682, 750, 822, 899, 982,
    1_072, 1_170, 1_279, 1_399, 1_535, 1_689, 1_873, 2_088, 2_376, 2_738, 3_101,
];
const COARSE_LEVELS: [i32; 8] = [0, 150, 323, 530, 786, 1_121, 1_612, 2_557];
/// How each magnitude changes the logarithm of the step.
const LOW_GROWTH: [i32; 8] = [-60, -30, 58, 172, 334, 538, 1_198, 3_042];
const HIGH_DECISION: i32 = 564;
const HIGH_LEVELS: [i32; 2] = [202, 926];
const HIGH_GROWTH: [i32; 2] = [-214, 798];

/// One direction of a G.722 stream. Use one to encode, and another to decode.
#[derive(Clone, Debug)]
pub struct G722 {
    low: Band,
    high: Band,
    /// The filter's inputs, oldest first.
    history: [i32; 24],
}

/// An adaptive quantiser, and a predictor with two poles and six zeros (§3.5, §3.6).
#[derive(Clone, Debug, Default)]
struct Band {
    step: i32,
    log_step: i32,
    estimate: i32,
    zero_estimate: i32,
    poles: [i32; 2],
    zeros: [i32; 6],
    /// Latest first: the quantised differences, the partial signal and the whole.
    differences: [i32; 6],
    partials: [i32; 2],
    signals: [i32; 2],
}

impl G722 {
    /// Its sample rate. Its RTP clock runs at half that (RFC 3551 §4.5.2).
    pub const RATE: u32 = 16_000;

    /// At the start of a stream.
    pub fn new() -> Self {
        let band = |step| Band { step, ..Band::default() };
        Self { low: band(32), high: band(8), history: [0; _] }
    }

    /// The code for the next two samples.
    pub fn encode(&mut self, samples: [i16; 2]) -> u8 {
        let (first, second) = self.filter(samples.map(i32::from));
        let (low, high) = ((second + first) >> 14, (second - first) >> 14);
        let error = saturate(low - self.low.estimate);
        let magnitude = if error < 0 { !error } else { error };
        let level =
            LOW_DECISIONS.partition_point(|limit| magnitude >= (limit * self.low.step) >> 12);
        let low_code = match (error < 0, level as u8) {
            (true, level @ ..2) => 63 - level,
            (true, level) => 33 - level,
            (false, level) => 61 - level,
        };
        let error = saturate(high - self.high.estimate);
        let is_small =
            (if error < 0 { !error } else { error }) < (HIGH_DECISION * self.high.step) >> 12;
        let code = u8::from(error >= 0) << 7 | u8::from(is_small) << 6 | low_code;
        self.follow(code);
        code
    }

    /// The two samples that `code` stands for.
    pub fn decode(&mut self, code: u8) -> [i16; 2] {
        let level = match usize::from(code & 63) {
            ..4 => -LOW_LEVELS[0],
            code @ ..32 => -LOW_LEVELS[33 - code],
            code @ ..62 => LOW_LEVELS[61 - code],
            code => -LOW_LEVELS[63 - code],
        };
        let low = self.low.estimate + ((self.low.step * level) >> 12);
        let [low, high] = [low, self.follow(code)].map(|band| band.clamp(-16_384, 16_383));
        let (first, second) = self.filter([low + high, low - high]);
        [second, first].map(|sum| saturate(sum >> 11) as i16)
    }

    /// Adapts both bands to a code, and gives the higher band's signal.
    fn follow(&mut self, code: u8) -> i32 {
        let (sign, magnitude) = match usize::from(code >> 2 & 15) {
            0 => (1, 0),
            code @ ..8 => (-1, 8 - code),
            code => (1, 15 - code),
        };
        self.low.adapt(sign * COARSE_LEVELS[magnitude], LOW_GROWTH[magnitude], 9);
        let (sign, magnitude) =
            (if code & 0x80 == 0 { -1 } else { 1 }, usize::from(code & 0x40 == 0));
        self.high.adapt(sign * HIGH_LEVELS[magnitude], HIGH_GROWTH[magnitude], 11)
    }

    /// Takes two inputs, and gives the filter's sums over the first of each pair and over the second.
    fn filter(&mut self, pair: [i32; 2]) -> (i32, i32) {
        self.history.copy_within(2.., 0);
        self.history[22..].copy_from_slice(&pair);
        let taps = QMF.iter().chain(QMF.iter().rev());
        let products = self.history.iter().zip(taps).map(|(input, tap)| input * tap);
        (products.clone().step_by(2).sum(), products.skip(1).step_by(2).sum())
    }
}

impl Default for G722 {
    fn default() -> Self {
        Self::new()
    }
}

impl Band {
    /// The step spans so many `octaves`. Gives the signal that the level makes.
    fn adapt(&mut self, level: i32, growth: i32, octaves: i32) -> i32 {
        let difference = (self.step * level) >> 12;
        self.log_step = (((self.log_step * 127) >> 7) + growth).clamp(0, octaves << 11);
        let mantissa =
            (2_048.0 * (f64::from(self.log_step >> 6 & 31) / 32.0).exp2()).round() as i32;
        self.step = (mantissa << 1 >> (octaves - (self.log_step >> 11))) << 2;

        let (signal, partial) =
            (saturate(self.estimate + difference), saturate(self.zero_estimate + difference));
        let agreement = |a: i32, b: i32| if (a < 0) == (b < 0) { 1 } else { -1 };
        let ([first, second], [last, before]) =
            (self.poles, self.partials.map(|it| agreement(it, partial)));
        let pull = (-last * saturate(first << 2)).min(32_767) >> 7;
        let second = (pull + 128 * before + ((second * 32_512) >> 15)).clamp(-12_288, 12_288);
        let first = (192 * last + ((first * 32_640) >> 15)).clamp(second - 15_360, 15_360 - second);
        for (zero, earlier) in self.zeros.iter_mut().zip(self.differences) {
            let push = if difference == 0 { 0 } else { 128 * agreement(earlier, difference) };
            *zero = saturate(push + ((*zero * 32_640) >> 15));
        }
        self.differences.copy_within(..5, 1);
        self.differences[0] = difference;
        (self.poles, self.partials, self.signals) =
            ([first, second], [partial, self.partials[0]], [signal, self.signals[0]]);

        let weigh = |weights: &[i32], values: &[i32]| {
            saturate(
                weights
                    .iter()
                    .zip(values)
                    .map(|(weight, value)| (weight * saturate(2 * value)) >> 15)
                    .sum(),
            )
        };
        self.zero_estimate = weigh(&self.zeros, &self.differences);
        self.estimate = saturate(weigh(&self.poles, &self.signals) + self.zero_estimate);
        signal
    }
}

fn saturate(value: i32) -> i32 {
    value.clamp(i16::MIN.into(), i16::MAX.into())
}
