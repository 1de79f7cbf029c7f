// The metrics of all workers as one set. A worker that ends leaves its counts behind, since Prometheus takes
// any fall in a counter for a restart, and would count the other workers' requests a second time.

import { AggregatorRegistry } from "prom-client";

/** One process's metrics, as `Registry.getMetricsAsJSON` gives them. */
export type Report = readonly { readonly type: string }[];

export class MetricTotals<Worker> {
  readonly #latest = new Map<Worker, Report>();
  #ofEnded: Report = [];

  join(worker: Worker): void {
    this.#latest.set(worker, []);
  }

  /** A report that arrives after its worker ended would be counted twice, so it is dropped. */
  update(worker: Worker, report: Report): void {
    if (this.#latest.has(worker)) this.#latest.set(worker, report);
  }

  /** Keeps the counts of a worker that has ended, and drops its gauges. */
  retire(worker: Worker): void {
    const counts = this.#latest.get(worker)?.filter(({ type }) => type !== "gauge") ?? [];
    const sums = AggregatorRegistry.aggregate([this.#ofEnded, counts]).getMetricsAsArray();
    this.#ofEnded = sums as unknown as Report;
    this.#latest.delete(worker);
  }

  text(): Promise<string> {
    return AggregatorRegistry.aggregate([...this.#latest.values(), this.#ofEnded]).metrics();
  }
}
