import { Redis } from "ioredis";
import { keepWriting, name, report, sentinels } from "./common.mjs";

const master = new Redis({
	name,
	sentinels,
	socketTimeout: 1000,
	retryStrategy: () => 100,
});
master.on("error", report);
await keepWriting((key, member) => master.sadd(key, member));
