//! The simulator's only source of chance.

use std::ops::RangeInclusive;
use std::time::Duration;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use redis_sentinel_rs::config::RunId;

/// A named generator, since the default one may change between versions and with it the meaning of every seed.
pub struct Dice(Xoshiro256PlusPlus);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    pub fn bytes<const N: usize>(&mut self) -> [u8; N] {
        self.0.random()
    }

    pub fn id(&mut self) -> RunId {
        RunId::from_digest(self.bytes())
    }

    pub fn percent(&mut self, chance: u32) -> bool {
        self.0.random_ratio(chance, 100)
    }

    pub fn number(&mut self, range: RangeInclusive<usize>) -> usize {
        self.0.random_range(range)
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.0.random_range(0..choices.len())].clone()
    }

    pub fn weighted<'a, T>(&mut self, choices: &'a [T], weight: impl Fn(&T) -> usize) -> &'a T {
        let tickets: Vec<_> = choices
            .iter()
            .flat_map(|choice| std::iter::repeat_n(choice, weight(choice)))
            .collect();
        self.pick(&tickets)
    }

    pub fn up_to(&mut self, longest: Duration) -> Duration {
        Duration::from_micros(self.0.random_range(0..=longest.as_micros() as u64))
    }

    /// As likely to be a few milliseconds as a few seconds, so that both races and timeouts are met.
    pub fn any_scale_up_to(&mut self, longest: Duration) -> Duration {
        let divisor = 1 << self.number(0..=10);
        self.up_to(longest / divisor)
    }
}
