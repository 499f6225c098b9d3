//! Makes decoded arguments fit to hand to a driver.

use super::view::Place;
use super::{Decoded, HandleUse};

impl Decoded {
    /// Turns offsets into addresses, makes opaque pointers null, and replaces each input handle by what `map` gives.
    /// Stops at a handle for which it gives nothing. Call it once for each [`Self::read`].
    #[inline]
    pub fn link(&mut self, mut map: impl FnMut(&HandleUse) -> Option<u64>) -> Result<(), HandleUse> {
        self.base = self.words.as_mut_ptr() as u64;
        for &at in &self.pointers {
            self.words[at / 8] += self.base;
        }
        for &(at, _) in &self.opaque {
            self.words[at / 8] = 0;
        }
        if let Some((at, stride)) = self.packed {
            self.put(at, &stride.to_le_bytes());
        }
        for index in 0..self.handles.len() {
            let handle = self.handles[index];
            if !handle.output {
                self.put(handle.at, &map(&handle).ok_or(handle)?.to_le_bytes());
            }
        }
        Ok(())
    }

    /// Replaces each `VkDeviceAddress` by what `map` gives.
    pub fn map_addresses(&mut self, map: impl Fn(u64) -> u64) {
        for &at in &self.addresses {
            self.words[at / 8] = map(self.words[at / 8]);
        }
    }

    /// One word for each parameter.
    #[inline]
    pub fn words(&mut self) -> &mut [u64] {
        &mut self.words[..self.command.params.len()]
    }

    /// Makes null each handle that the call returned at capture.
    pub fn clear_output_handles(&mut self) {
        for handle in self.handles.iter().filter(|handle| handle.output) {
            bytemuck::cast_slice_mut::<_, u8>(&mut self.words)[handle.at..][..8].fill(0);
        }
    }

    /// What now stands where this handle was: after a call, the handle that the driver returned.
    pub fn current(&self, handle: &HandleUse) -> u64 {
        self.number(handle.at, 8)
    }

    /// Overwrites the start of an array of bytes.
    pub fn set_bytes(&mut self, place: Place, bytes: &[u8]) {
        self.put(place.at, &bytes[..bytes.len().min(place.size)]);
    }

    /// Overwrites one element of a linked array with another.
    pub fn copy(&mut self, from: Place, to: Place) {
        bytemuck::cast_slice_mut::<_, u8>(&mut self.words).copy_within(from.at..from.at + from.size, to.at);
    }

    /// Overwrites a number. An absent field stays absent.
    pub fn set(&mut self, place: Place, value: u64) {
        self.set_bytes(place, &value.to_le_bytes());
    }
}
