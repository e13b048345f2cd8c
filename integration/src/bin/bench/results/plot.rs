//! A bar chart of the figures that have a target against a peer.

use std::fmt;

use clap::ValueEnum;

use super::{Figure, Rounded, Subject};

const WIDTH: usize = 720;
/// Where bars begin, and the length of a figure's longest.
const LEFT: f64 = 90.0;
const LONGEST: f64 = 560.0;
const LINE: usize = 18;

/// Displays as SVG.
pub(crate) struct Plot<'a>(pub(super) &'a [Figure]);

impl fmt::Display for Plot<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = vec![text(
            10.0,
            "Less is better, except for viewers. The red mark is Tympan's target.",
        )];
        for figure in self.0 {
            let Some((theirs, share)) = figure.yardstick() else { continue };
            let title = format!(r#"<g font-weight="bold">{}</g>"#, text(10.0, &figure.name));
            lines.extend([String::new(), title]);
            lines.extend(bars(figure, theirs * share));
        }
        let height = LINE * (lines.len() + 1);
        writeln!(f, r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}""#)?;
        writeln!(f, r#" width="{WIDTH}" font-family="sans-serif" font-size="13">"#)?;
        writeln!(f, r#"<rect width="100%" height="100%" fill="white"/>"#)?;
        for (index, line) in lines.iter().enumerate().filter(|(_, line)| !line.is_empty()) {
            writeln!(f, r#"<g transform="translate(0 {})">{line}</g>"#, LINE * index + LINE / 2)?;
        }
        writeln!(f, "</svg>")
    }
}

fn bars(figure: &Figure, target: f64) -> Vec<String> {
    let measured = |subject: &Subject| Some((*subject, figure.median(*subject, true)?));
    let values: Vec<_> = Subject::value_variants().iter().filter_map(measured).collect();
    let scale = LONGEST / values.iter().map(|(_, value)| *value).fold(target, f64::max);
    let bar = |(subject, value): (Subject, f64)| {
        let (colour, mark) = match subject {
            Subject::Tympan => ("#2166ac", rectangle(LEFT + target * scale - 1.0, 2.0, "#d6301d")),
            _ => ("#b8b8b8", String::new()),
        };
        let name = text(10.0, subject.name());
        let label = text(LEFT + LONGEST + 10.0, Rounded(value));
        name + &rectangle(LEFT, value * scale, colour) + &mark + &label
    };
    values.into_iter().map(bar).collect()
}

fn rectangle(x: f64, width: f64, colour: &str) -> String {
    format!(r#"<rect x="{x:.1}" width="{width:.1}" height="15" fill="{colour}"/>"#)
}

fn text(x: f64, text: impl fmt::Display) -> String {
    format!(r#"<text x="{x}" y="12">{text}</text>"#)
}
