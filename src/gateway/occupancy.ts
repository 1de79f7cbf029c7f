// What a request takes up at an upstream: a place among its open requests, and the bytes that are held in memory for it.
// Each upstream has its own capacities, so that one that is flooded holds up no other.

import { tooLarge } from "../contract/incoming.js";
import { ByteCollector } from "../support/byte-collector.js";
import { MEBIBYTE } from "../support/cache.js";
import type { Clock } from "../support/clock.js";
import { invalid, type TaperError } from "../support/errors.js";
import { Capacity, type Hold } from "./capacity.js";
import type { GatewayRequest } from "./request.js";

const BYTES_ON_NODE = 128 * MEBIBYTE;
/** Half of an isolate's memory: https://developers.cloudflare.com/workers/platform/limits/#memory */
const BYTES_IN_AN_ISOLATE = 64 * MEBIBYTE;
const SLOWEST_BODY_MS = 30_000;

export interface Capacities {
  readonly bytes: Capacity;
  /** Undefined on Workers, where an isolate sees few of the requests, and each has sockets of its own. */
  readonly places: Capacity | undefined;
}

/** The limit of `places` is left to be set. */
export function capacitiesFor(name: string, inIsolate: boolean, clock: Clock): Capacities {
  const noBytes = (limit: number): string =>
    `the gateway already holds ${limit / MEBIBYTE} MiB of requests and replies for ${name}`;
  const noPlace = (limit: number): string =>
    `the upstream ${name} already has ${limit} open requests, which is its maxOpenRequests`;
  return inIsolate
    ? { bytes: new Capacity(BYTES_IN_AN_ISOLATE, noBytes, clock), places: undefined }
    : { bytes: new Capacity(BYTES_ON_NODE, noBytes), places: new Capacity(0, noPlace) };
}

export class Occupancy {
  readonly bytes: Hold;
  readonly #place: Hold | undefined;
  #abandonBody: (() => void) | undefined;

  /** `cut` is called if the request must give way to another subject's. */
  constructor({ bytes, places }: Capacities, subject: string, cut: (error: TaperError) => void) {
    this.bytes = bytes.holdFor(subject, cut);
    this.#place = places?.holdFor(subject, cut);
  }

  /** Only for a request that has been allowed, since it may displace another. */
  takePlace(): void {
    this.#place?.take(1);
  }

  /** Gives a function that reads the body whole. Its bytes count as they come, and until `end`. */
  readerOf(incoming: GatewayRequest): (limit: number) => Promise<Uint8Array> {
    return (limit) => this.#read(incoming, limit);
  }

  #read(incoming: GatewayRequest, limit: number): Promise<Uint8Array> {
    if (Number(incoming.header("content-length")) > limit) return Promise.reject(tooLarge(limit));
    const body = new ByteCollector();
    return new Promise((resolve, reject) => {
      const fail = (error: unknown): void => {
        clearTimeout(timer);
        body.clear();
        reject(error);
      };
      const timer = setTimeout(
        () => fail(invalid(`the body did not arrive within ${SLOWEST_BODY_MS / 1000} s`)),
        SLOWEST_BODY_MS,
      );
      this.#abandonBody = () => fail(invalid("the request ended before its body"));
      const reading = incoming.readChunks((chunk) => {
        if (body.length + chunk.length > limit) throw tooLarge(limit);
        this.bytes.take(chunk.length);
        body.push(chunk);
      });
      reading.then(() => {
        clearTimeout(timer);
        this.#abandonBody = undefined;
        resolve(body.takeInTurns());
      }, fail);
    });
  }

  end(): void {
    this.#abandonBody?.();
    this.bytes.end();
    this.#place?.end();
  }
}
