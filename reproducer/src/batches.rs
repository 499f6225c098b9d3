//! Reads the batches of every kind of call on a queue alike.

use trace_format::View;

/// A batch's semaphores to `Wait` for or to `Signal`, each with its value.
pub fn semaphores<'a>(batch: View<'a>, verb: &str) -> Vec<(View<'a>, u64)> {
    let values = batch.chained("VkTimelineSemaphoreSubmitInfo").field(&format!("p{verb}SemaphoreValues"));
    let plain =
        batch.field(&format!("p{verb}Semaphores")).items().enumerate().map(|(at, it)| (it, values.item(at).u64()));
    let infos = batch.field(&format!("p{verb}SemaphoreInfos")).items();
    plain.chain(infos.map(|it| (it.field("semaphore"), it.field("value").u64()))).collect()
}

/// The batches of a call on a queue.
pub fn batches(args: View<'_>) -> View<'_> {
    ["pSubmits", "pBindInfo"].iter().find_map(|name| args.field(name).present()).unwrap_or(args.field("pPresentInfo"))
}
