// A client may send several requests on one connection without waiting for replies. Node gives each response the
// socket only when the earlier ones have ended, and until then it would not hear that the caller has gone.

import { once } from "node:events";
import type { ServerResponse } from "node:http";
import type { Socket } from "node:net";

/** Node stops reading a connection only when replies pile up, and a request that waits has written none. */
const MOST_WAITING = 64;
const waiting = new WeakMap<Socket, number>();

/** Never settles if the connection ends first. A connection on which too many wait is closed. */
export async function afterEarlierResponses(response: ServerResponse): Promise<void> {
  const { socket } = response.req;
  const count = (waiting.get(socket) ?? 0) + 1;
  waiting.set(socket, count);
  if (count > MOST_WAITING) socket.destroy();
  await once(response, "socket");
  waiting.set(socket, (waiting.get(socket) ?? 1) - 1);
}
