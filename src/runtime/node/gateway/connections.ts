// The connections to one upstream. Each upstream has its own, so that one that is slow holds up no other.

import { type Dispatcher, Pool } from "undici";
import { dispatcherFor } from "../outbound.js";
import { proxyFor } from "../proxy-choice.js";

/** For the origin of `url` alone. Where no proxy applies it is a pool, which need not parse each request's URL. */
export async function connectionsTo(url: URL, ca: string[] | undefined): Promise<Dispatcher> {
  return proxyFor(url) ? dispatcherFor(url, { ca }) : new Pool(url.origin, { connect: { ca } });
}
