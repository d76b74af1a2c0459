//! Spoils a stream of encoded messages as a script says.
//!
//! A message made from nothing is refused at its first field, so the checks let real nodes talk and change what
//! they say in passing. The script is a list of 4-byte steps: how many messages to let by, what to do to the
//! next, and where in it.

/// The ends of each type's range, in postcard's encoding, and the bytes that they replace.
fn extreme(choice: u8) -> (Vec<u8>, usize) {
    const DOUBLES: [f64; 8] = [0.0, 5e-324, 1e-30, 9e7, -9e7, 1e30, f64::MAX, f64::NAN];
    const SINGLES: [f32; 8] = [0.0, 1e-45, 1e-12, 39.0, 9e7, -9e7, f32::MAX, f32::INFINITY];
    const INTEGERS: [u64; 8] = [0, 1, 127, 0xffff, 0x7fff_ffff, 0xffff_ffff, (1 << 44) - 1, u64::MAX];
    let index = usize::from(choice % 8);
    match choice / 8 % 3 {
        0 => (DOUBLES[index].to_le_bytes().into(), 8),
        1 => (SINGLES[index].to_le_bytes().into(), 4),
        _ => (postcard::to_stdvec(&INTEGERS[index]).expect("a number encodes"), 1),
    }
}

pub(crate) struct Tamperer<'a> {
    steps: &'a [[u8; 4]],
    let_by: u8,
}

impl<'a> Tamperer<'a> {
    pub fn new(script: &'a [u8]) -> Self {
        Self { steps: script.as_chunks().0, let_by: 0 }
    }

    /// A script of `steps` arbitrary steps.
    pub fn script(seed: u8, steps: usize) -> Vec<u8> {
        let mut script = vec![0; 4 * steps];
        blake3::Hasher::new().update(&[seed]).finalize_xof().fill(&mut script);
        script
    }

    pub fn is_done(&self) -> bool {
        self.steps.is_empty()
    }

    /// Carries out the steps that fall on this message.
    pub fn spoil(&mut self, message: &mut Vec<u8>) {
        while let Some((&[wait, action, low, high], later)) = self.steps.split_first() {
            if self.let_by < wait % 4 {
                self.let_by += 1;
                return;
            }
            (self.steps, self.let_by) = (later, 0);
            let at = usize::from(u16::from_le_bytes([low, high])) % message.len().max(1);
            let Some(&byte) = message.get(at) else { continue };
            let (new, replaced) = match wait / 4 % 8 {
                0..4 => extreme(action),
                4 => (vec![action], 1),
                5 => (vec![byte ^ 1 << (action % 8)], 1),
                6 => (vec![byte.wrapping_add(1)], 1),
                _ => (vec![action; usize::from(action % 2)], usize::from(action / 2 % 32)),
            };
            message.splice(at..message.len().min(at + replaced), new);
        }
    }
}
