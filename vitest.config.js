import { defineConfig } from "vitest/config";

/** The limits only end a test that hangs. None is near what a loaded machine needs. */
const shared = {
  testTimeout: 600_000,
  hookTimeout: 600_000,
  expect: { poll: { timeout: 120_000, interval: 20 } },
  globalSetup: "test/support/global-setup.ts",
  setupFiles: "test/support/after-each-file.ts",
  // Keeps transpiled files between runs.
  experimental: { fsModuleCache: true },
};

/** These start Taper's processes by the hundred, which would double the time of `npm test`. */
const PROCESSES = [
  "test/faults/crash.test.ts",
  "test/runtime/node/serve.test.ts",
  "test/cli/{faults,jobs,messages,saved-logins}.test.ts",
];

export default defineConfig({
  test: {
    maxWorkers: 2,
    teardownTimeout: 120_000,
    projects: [
      // Not isolated, since loading Taper and wrangler again for each file takes longer than most files do.
      {
        test: {
          name: "main",
          include: ["test/**/*.test.ts"],
          exclude: ["test/system/**", ...PROCESSES],
          isolate: false,
          ...shared,
        },
      },
      { test: { name: "processes", include: PROCESSES, ...shared } },
      // One file at a time, since several need the ports that the examples and docs name.
      { test: { name: "system", include: ["test/system/*.test.ts"], fileParallelism: false, ...shared } },
      // These refuse to run outside the network namespace that `npm run test:agents` makes.
      { test: { name: "agents", include: ["test/system/agents/*.test.ts"], ...shared } },
    ],
  },
});
