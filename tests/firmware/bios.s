/*
 * A boot sector for a disk, and for a CD-ROM without emulation. It shows what the firmware gives it:
 * the end of the boot medium and the iBFT, each on a port of its own. See machine.sh.
 */
	.set TAIL_PORT, 0xe9
	.set IBFT_PORT, 0xea
	.set EXIT_PORT, 0xf4
	.set BOOTED, 0x10
	.set READ_FAILED, 0x11
	.set TAIL_SIZE, 0x8000
	.set BUFFER, 0x8000

	.code16
	ljmp $0, $start
start:	xor %ax, %ax
	mov %ax, %ds
	mov %ax, %ss
	mov $0x7c00, %sp
	cld
	mov %dl, drive

	mov $0x48, %ah			/* EDD: get drive parameters */
	mov $parameters, %si
	call disk
	mov $TAIL_SIZE, %ax
	xor %dx, %dx
	divw block_size
	mov %ax, count
	mov blocks, %eax
	movzwl count, %ecx
	sub %ecx, %eax
	mov %eax, lba
	mov $0x42, %ah			/* EDD: extended read */
	mov $packet, %si
	call disk
	mov $BUFFER, %si
	mov $TAIL_SIZE, %cx
	mov $TAIL_PORT, %dx
	rep outsb

	/* The iBFT is on a 16-byte boundary, from 512 KiB up. */
	mov $0x8000, %bx
search:	mov %bx, %ds
	cmpl $0x54464269, 0		/* "iBFT" */
	je found
	inc %bx
	jnz search
	jmp done
found:	xor %si, %si
	mov 4, %cx
	mov $IBFT_PORT, %dx
	rep outsb

done:	mov $BOOTED, %al
	out %al, $EXIT_PORT

disk:	mov drive, %dl
	int $0x13
	jc failed
	ret
failed:	mov $READ_FAILED, %al
	out %al, $EXIT_PORT

drive:	.byte 0
packet:	.word 16
count:	.word 0
	.word BUFFER, 0
lba:	.quad 0
parameters:
	.word 26
	.skip 14
blocks:	.quad 0
block_size:
	.word 0

	.org 510
	.word 0xaa55
