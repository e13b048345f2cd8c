//! A decoder of ITU-T G.726, the ADPCM of many cameras.

/// For each size of code from 2 to 5 bits, and each magnitude: the logarithm of the difference that it
/// stands for, how it changes the scale (W), and how it changes the speed of that (F). §4.2.
const MAGNITUDES: [&[[i32; 3]]; 4] = [
    &[[116, -22, 0], [365, 439, 7]],
    &[[-2_048, -4, 0], [135, 30, 1], [273, 137, 2], [373, 582, 7]],
    &[
        [-2_048, -12, 0],
        [4, 18, 0],
        [135, 41, 0],
        [213, 64, 1],
        [273, 112, 1],
        [323, 198, 1],
        [373, 355, 3],
        [425, 1_122, 7],
    ],
    &[
        [-2_048, 14, 0],
        [-66, 14, 0],
        [28, 24, 0],
        [104, 39, 0],
        [169, 40, 0],
        [224, 41, 1],
        [274, 58, 1],
        [318, 100, 1],
        [358, 141, 1],
        [395, 179, 1],
        [429, 219, 2],
        [459, 280, 3],
        [488, 358, 4],
        [514, 440, 5],
        [539, 529, 6],
        [566, 696, 6],
    ],
];
const LEAST_SCALE: i32 = 544;

#[derive(Clone, Debug, Default)]
pub(crate) struct G726 {
    bits: usize,
    /// Whether a byte's first code is in its highest bits, as in AAL2 and not in RFC 3551 §4.5.4.
    is_big_endian: bool,
    /// The logarithm of the quantiser's scale, as it adapts quickly and slowly, and the first's share.
    fast_scale: i32,
    slow_scale: i32,
    speed: i32,
    /// Averages of F over a short time and a long one.
    activity: [i32; 2],
    poles: [i32; 2],
    zeros: [i32; 6],
    /// Latest first: the signal, the signs of the partial signal, and the differences with their signs.
    signals: [i32; 2],
    partial_signs: [i32; 2],
    differences: [(i32, i32); 6],
}

impl G726 {
    /// For an SDP's name, such as `g726-32` or `aal2-g726-16`.
    pub(crate) fn named(name: &str) -> Option<Self> {
        let (packing, rate) = name.split_once("g726-")?;
        Some(Self {
            bits: 2 + ["16", "24", "32", "40"].iter().position(|it| *it == rate)?,
            is_big_endian: packing == "aal2-",
            fast_scale: LEAST_SCALE,
            slow_scale: LEAST_SCALE << 6,
            partial_signs: [1; 2],
            differences: [(0, 1); 6],
            ..Self::default()
        })
    }

    pub(crate) fn decode<'a>(&'a mut self, payload: &'a [u8]) -> impl Iterator<Item = i16> + 'a {
        let (bits, is_big_endian) = (self.bits, self.is_big_endian);
        let order = move |at: usize, of: usize| if is_big_endian { of - 1 - at } else { at };
        (0..8 * payload.len() / bits).map(move |index| {
            let bit = |at: usize| usize::from(payload[at / 8] >> order(at % 8, 8) & 1);
            self.sample((0..bits).map(|at| bit(index * bits + at) << order(at, bits)).sum())
        })
    }

    fn sample(&mut self, code: usize) -> i16 {
        let table = MAGNITUDES[self.bits - 2];
        let (sign, magnitude) =
            if code < table.len() { (1, code) } else { (-1, 2 * table.len() - 1 - code) };
        let [level, growth, activity] = table[magnitude];
        let scale = (self.slow_scale
            + (self.fast_scale - (self.slow_scale >> 6)) * (self.speed >> 2).min(64))
            >> 6;
        let log = level + (scale >> 2);
        let size = if log < 0 { 0 } else { (128 + (log & 127)) << (log >> 7) >> 7 };

        let zeros = self.zeros.into_iter().zip(self.differences);
        let from_zeros: i32 = zeros.map(|(zero, (size, sign))| sign * weigh(zero, size)).sum();
        let poles = self.poles.into_iter().zip(self.signals);
        let from_poles: i32 = poles.map(|(pole, signal)| weigh(pole, signal)).sum();
        let signal = (((from_zeros + from_poles) >> 1) + sign * size).clamp(-32_768, 32_767);

        // A large difference ends a tone, as of a modem, for which the predictor was tuned (§4.2.8).
        let threshold =
            ((32 + (self.slow_scale >> 10 & 31)) << (self.slow_scale >> 15)).min(31 << 10);
        let is_transition = self.is_tone() && size > 3 * threshold / 4;
        self.adapt_predictor((size, sign), ((from_zeros >> 1) + sign * size).signum());
        if is_transition {
            (self.poles, self.zeros) = Default::default();
        }
        self.signals = [signal, self.signals[0]];

        let [short, long] = self.activity;
        let [short, long] =
            [short + (activity << 4) + (-short >> 5), long + (activity << 4) + (-long >> 7)];
        let is_unsteady = scale < 1_536 || self.is_tone() || (4 * short - long).abs() >= long >> 3;
        self.activity = [short, long];
        self.speed = if is_transition {
            256
        } else {
            self.speed + (-self.speed >> 4) + 32 * i32::from(is_unsteady)
        };
        self.fast_scale = (scale + growth + (-scale >> 5)).clamp(LEAST_SCALE, 5_120);
        self.slow_scale += self.fast_scale + (-self.slow_scale >> 6);
        (4 * signal).clamp(i16::MIN.into(), i16::MAX.into()) as i16
    }

    fn is_tone(&self) -> bool {
        self.poles[1] < -11_776
    }

    fn adapt_predictor(&mut self, (size, sign): (i32, i32), partial_sign: i32) {
        let ([first, second], [last, before]) =
            (self.poles, self.partial_signs.map(|it| it * partial_sign));
        let pull = ((-first * last) >> 5).clamp(-256, 255);
        let second = (second + 128 * before + pull - (second >> 7)).clamp(-12_288, 12_288);
        self.poles =
            [(first + 192 * last - (first >> 8)).clamp(second - 15_360, 15_360 - second), second];
        let leak = if self.bits == 5 { 9 } else { 8 };
        for (zero, (_, earlier)) in self.zeros.iter_mut().zip(self.differences) {
            *zero += 128 * size.signum() * sign * earlier - (*zero >> leak);
        }
        self.differences.copy_within(..5, 1);
        self.differences[0] = (size, sign);
        self.partial_signs = [partial_sign | 1, self.partial_signs[0]];
    }
}

/// A product in the standard's floating point (FMULT, §4.2.6). An exact one would drift from the encoder's.
fn weigh(weight: i32, value: i32) -> i32 {
    let float = |number: i32| {
        let exponent = 32 - number.unsigned_abs().leading_zeros() as i32;
        (exponent, (number.abs() << 6 >> exponent).max(32))
    };
    let ((first, of_weight), (second, of_value)) = (float(weight >> 2), float(value));
    let size = (i64::from((of_weight * of_value + 48) >> 4) << (first + second) >> 19) as i32;
    if (weight < 0) == (value < 0) { size } else { -size }
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    #[test]
    fn either_packing_decodes_as_in_ffmpeg() {
        let shell = |script: &str| Command::new("sh").args(["-c", script]).output().unwrap().stdout;
        // With five bits, FFmpeg lets the zeros leak twice as fast as §4.2.6 does.
        for (bits, (packing, codec)) in
            (2..=4).flat_map(|it| [(it, ("", "g726le")), (it, ("aal2-", "g726"))])
        {
            let sweep = "-f lavfi -i 'aevalsrc=0.6*t*sin(2*PI*1500*t*t):s=8000:d=1'";
            let encode = format!("ffmpeg {sweep} -c:a {codec} -b:a {}k -f {codec} -", 8 * bits);
            let decoded =
                shell(&format!("{encode} | ffmpeg -f {codec} -code_size {bits} -i - -f s16le -"));
            let theirs = decoded.as_chunks().0.iter().map(|it| f64::from(i16::from_le_bytes(*it)));
            let (mut decoder, codes) =
                (G726::named(&format!("{packing}g726-{}", 8 * bits)).unwrap(), shell(&encode));
            let pairs: Vec<_> = decoder.decode(&codes).map(f64::from).zip(theirs).collect();
            let error: f64 = pairs.iter().map(|(ours, theirs)| (ours - theirs).powi(2)).sum();
            let signal: f64 = pairs.iter().map(|(_, theirs)| theirs.powi(2)).sum();
            assert!(
                pairs.len() >= 8_000 && error * 1e4 < signal,
                "{codec} in {bits} bits: {}",
                error / signal
            );
        }
    }
}
