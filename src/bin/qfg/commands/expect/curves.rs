//! Expectations with the names and the axis under which people see them.

use qfg::{Answer, Complex64, Expectations, Observable, PerRecord, Precision};

pub struct Curves<'a> {
    answers: &'a [PerRecord<Expectations>],
    pub labels: Vec<String>,
    pub precision: Precision,
    /// There is a value for each pass, and not only one at the end.
    pub has_passes: bool,
    /// Whether the answers begin with the moment before the first pass, and how many moments are not shown.
    has_start: bool,
    skipped: usize,
}

impl<'a> Curves<'a> {
    /// `texts` are the expressions as they were typed.
    pub fn new(
        answer: &'a Answer<Vec<PerRecord<Expectations>>>,
        texts: &[String],
        correlated_with: Option<&str>,
        has_passes: bool,
        has_start: bool,
    ) -> Self {
        let grouped =
            |text: &str| if text.contains([' ', '+', '-', '*']) { format!("({text})") } else { text.to_owned() };
        let label = |observable: &Observable| {
            let text = if observable.label.is_empty() { &texts[observable.expression] } else { &observable.label };
            correlated_with.map_or_else(|| text.clone(), |first| format!("{}(t) {}(0)", grouped(text), grouped(first)))
        };
        let labels = answer.value[0].value.observables.iter().map(label).collect();
        Self { answers: &answer.value, labels, precision: answer.precision, has_passes, has_start, skipped: 0 }
    }

    pub fn leave_out_the_start(&mut self) {
        self.skipped = usize::from(self.has_start);
    }

    pub fn records(&self) -> usize {
        self.answers.len()
    }

    pub fn observables(&self) -> &'a [Observable] {
        &self.answers[0].value.observables
    }

    pub fn times(&self) -> &'a [f64] {
        &self.answers[0].value.times[self.skipped..]
    }

    /// The number of passes before each moment.
    pub fn passes(&self) -> impl Iterator<Item = usize> {
        (self.skipped + usize::from(!self.has_start)..).take(self.times().len())
    }

    /// Whether any time goes by during the passes.
    pub fn has_clock(&self) -> bool {
        self.has_passes && self.times().iter().any(|&time| time != 0.0)
    }

    /// `[moments, observables]`.
    pub fn of_record(&self, record: usize) -> &'a [Complex64] {
        &self.answers[record].value.values[self.skipped * self.labels.len()..]
    }
}
