//! Whisper, a model of 99 languages, on candle.

use std::path::Path;

use candle_core::{Device, IndexOp, Tensor};
use candle_nn::VarBuilder;
pub(super) use candle_transformers::models::whisper::Config;
use candle_transformers::models::whisper::{self, N_FFT, N_FRAMES, audio, model};
use rayon::{ThreadPool, ThreadPoolBuilder};
use tokenizers::Tokenizer;
use tympan_engine::EndpointError;

use crate::RATE;

pub(super) const WEIGHTS: &str = "model.safetensors";

pub(super) struct Whisper {
    model: model::Whisper,
    mel_filters: Vec<f32>,
    /// What goes before the text, apart from the language, and what ends it.
    start: u32,
    task: [u32; 2],
    end: u32,
    /// Of one thread. candle would else take every core from those that carry media.
    pool: ThreadPool,
}

impl Whisper {
    /// This blocks.
    pub(super) fn open(
        folder: &Path,
        config: Config,
        tokenizer: &Tokenizer,
    ) -> Result<Self, EndpointError> {
        let token = |name| tokenizer.token_to_id(name).ok_or(format!("it has no token {name}"));
        let weights = candle_core::safetensors::load(folder.join(WEIGHTS), &Device::Cpu)?;
        let model = model::Whisper::load(
            &VarBuilder::from_tensors(weights, whisper::DTYPE, &Device::Cpu),
            config,
        )?;
        Ok(Self {
            mel_filters: mel_filters(model.config.num_mel_bins),
            model,
            start: token(whisper::SOT_TOKEN)?,
            task: [token(whisper::TRANSCRIBE_TOKEN)?, token(whisper::NO_TIMESTAMPS_TOKEN)?],
            end: token(whisper::EOT_TOKEN)?,
            pool: ThreadPoolBuilder::new().num_threads(1).build()?,
        })
    }

    /// Takes the likeliest token at each step, for at `most` so many.
    pub(super) fn transcribe(
        &mut self,
        speech: &[f32],
        language: u32,
        most: usize,
    ) -> candle_core::Result<Vec<u32>> {
        let Self { model: model::Whisper { encoder, decoder, config }, mel_filters, .. } = self;
        let mut tokens = vec![self.start, language, self.task[0], self.task[1]];
        let (prompt, end) = (tokens.len(), self.end);
        self.pool.install(|| {
            let (mel, bins) = (audio::pcm_to_mel(config, speech, mel_filters), config.num_mel_bins);
            let mel = Tensor::from_vec(mel, (1, bins, ()), &Device::Cpu)?;
            let encoded = encoder.forward(&mel.narrow(2, 0, N_FRAMES)?, true)?;
            while tokens.len() < prompt + most {
                let so_far = Tensor::new(&*tokens, &Device::Cpu)?.unsqueeze(0)?;
                let states = decoder.forward(&so_far, &encoded, tokens.len() == prompt)?;
                let scores = decoder.final_linear(&states.i((.., tokens.len() - 1..))?)?;
                // Those after the end are no text, and the suppressed ones stand for noises.
                let scores = (0..=end).zip(scores.flatten_all()?.to_vec1::<f32>()?);
                let scores = scores
                    .filter(|(token, _)| config.suppress_tokens.binary_search(token).is_err());
                match scores.max_by(|a, b| a.1.total_cmp(&b.1)) {
                    Some((token, _)) if token != end => tokens.push(token),
                    _ => break,
                }
            }
            Ok(tokens.split_off(prompt))
        })
    }
}

/// The triangles of equal area that Whisper was trained with, on Slaney's mel scale: linear up to
/// 1 kHz, which is 15 mels, and with 27 mels for each factor of 6.4 above.
fn mel_filters(bins: usize) -> Vec<f32> {
    let hertz = |mel: f32| {
        if mel < 15.0 { mel * 200.0 / 3.0 } else { 1e3 * 6.4_f32.powf((mel - 15.0) / 27.0) }
    };
    let highest = 15.0 + 27.0 * (RATE as f32 / 2e3).log(6.4);
    let edges =
        Vec::from_iter((0..bins + 2).map(|edge| hertz(highest * edge as f32 / (bins + 1) as f32)));
    let triangle = |&[low, peak, high]: &[f32; 3]| {
        let frequencies = (0..=N_FFT / 2).map(|line| (line * RATE as usize) as f32 / N_FFT as f32);
        frequencies.map(move |at| {
            ((at - low) / (peak - low)).min((high - at) / (high - peak)).max(0.0) * 2.0
                / (high - low)
        })
    };
    edges.array_windows().flat_map(triangle).collect()
}
