import { setTimeout as sleep } from "node:timers/promises";

// Arguments: the master's name, then each Sentinel.
export const name = process.argv[2];
export const sentinels = process.argv.slice(3).map((address) => {
	const [host, port] = address.split(":");
	return { host, port: Number(port) };
});

/** @param {Error} error */
export function report(error) {
	console.log(error.message);
}

/** @param {() => Promise<unknown>} write */
export async function keepWriting(write) {
	for (;;) {
		await write().catch(report);
		await sleep(10);
	}
}
