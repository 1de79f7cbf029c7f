/** As in package.json, which a Worker cannot read. A test keeps the two equal. */
export const VERSION = "0.3.0";
