/*
 * For a loop that makes or removes the file of a Unix socket. The folder may be on a disk that
 * hangs, so another thread makes the system calls, and the caller waits for a second at most.
 */
#pragma once

/* As unix_listen(). After ETIMEDOUT no socket stays behind, even if the disk comes back. */
int socket_file_listen(const char *path);
/* If it takes too long, the file goes when its disk is back. */
void socket_file_remove(const char *path);
