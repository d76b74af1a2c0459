//! Troubles that come as events, shown among the status's warnings for a while.

/// Seconds for which a trouble is shown after it last happened.
const SHOWN_FOR: f64 = 10.0;
const MOST: usize = 16;

#[derive(Default)]
pub(super) struct Notices(Vec<(f64, String)>);

impl Notices {
    /// A text that is repeated is renewed, and costs no allocation.
    pub fn post(&mut self, now: f64, text: &str) {
        self.0.retain(|(time, _)| now - time < SHOWN_FOR);
        if let Some((time, _)) = self.0.iter_mut().find(|(_, posted)| posted == text) {
            *time = now;
        } else if self.0.len() < MOST {
            self.0.push((now, text.to_owned()));
        }
    }

    pub fn current(&self, now: f64) -> impl Iterator<Item = String> {
        self.0.iter().filter(move |(time, _)| now - time < SHOWN_FOR).map(|(_, text)| text.clone())
    }
}
