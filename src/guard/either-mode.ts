import { type Guard, guardOf } from "./guard.js";
import { type LocalOptions, localMode, type OpenIssuer } from "./local/mode.js";
import { readOptions } from "./options.js";
import { guardProtocol, type ProtocolOptions } from "./protocols/for-guard.js";
import { type RemoteOptions, remoteMode } from "./remote/mode.js";

export type GuardOptions = (RemoteOptions | LocalOptions) & ProtocolOptions;

export async function assembleGuard(options: GuardOptions, openIssuer: OpenIssuer): Promise<Guard> {
  const {
    protocol: name,
    endpoint,
    authorizationServer,
    sessionSecret,
    mcpMethods,
    allowedOrigins,
    ...others
  } = options;
  const [common, own] = readOptions<RemoteOptions | LocalOptions>(others);
  const taperUrl = "url" in own ? own.url : own.issuer;
  const protocol = guardProtocol(
    { protocol: name, endpoint, authorizationServer, sessionSecret, mcpMethods, allowedOrigins },
    common,
    taperUrl,
  );
  const mode = "url" in own ? remoteMode(common, own) : await localMode(common, own, openIssuer);
  return guardOf(common, mode, protocol);
}
