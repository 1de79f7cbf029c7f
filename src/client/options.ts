import type { ClientOptions } from "./types.js";

/** `<org>/<name>`, checked only so far that it cannot steer a request to another path. */
const WORKLOAD = /^\w[\w.@-]*\/\w[\w.@-]*$/;

/** Refuses credentials that leave it open whom the client acts as. */
export function assertOneIdentity(options: ClientOptions): void {
  const { workload, identityToken, password, token, refreshToken } = options;
  if (typeof token === "function" && (password ?? refreshToken) !== undefined)
    throw new TypeError("a token function cannot go with a password or a refreshToken");
  if (workload === undefined && identityToken === undefined) return;
  if (!WORKLOAD.test(workload ?? "")) throw new TypeError("workload must be <org>/<name>");
  if (typeof identityToken !== "function") throw new TypeError("identityToken must be a function");
  if ((password ?? token ?? refreshToken) !== undefined)
    throw new TypeError("a workload cannot go with a password, a token or a refreshToken");
}
